# Prometheus alert rules for a relay that is scraped as the job "setrelay".
groups:
  - name: setrelay
    rules:
      - alert: SetrelayDown
        expr: up{job="setrelay"} == 0
        for: 2m
        annotations:
          summary: The relay {{ $labels.instance }} does not answer.

      # A replica whose own parties have left stops following a group, so the best view counts.
      - alert: SetrelayGroupStale
        expr: min by (group) (setrelay_group_stale) == 1
        for: 5m
        annotations:
          summary: A party of {{ $labels.group }} has been out of step for longer than --stale-after.

      - alert: SetrelayPartiesDiffer
        expr: min by (group) (setrelay_group_differing_parties) > 0
        for: 5m
        annotations:
          summary: "{{ $value }} parties of {{ $labels.group }} have differences that were not repaired."

      - alert: SetrelayPartyMissing
        expr: min by (group) (setrelay_group_missing_parties) > 0
        for: 15m
        annotations:
          summary: "{{ $labels.group }} is going on without {{ $value }} of its parties."

      - alert: SetrelayRoundsFail
        expr: sum(increase(setrelay_rounds_total{outcome!="finished"}[30m])) > 5
        annotations:
          summary: Rounds keep failing. The status page has their causes.
