# Prometheus alert rules for monitors that are scraped as the job "setrelay-monitor".
groups:
  - name: setrelay-monitor
    rules:
      - alert: SetrelayDrift
        expr: setrelay_monitor_drifted_keys > 0
        annotations:
          summary: "{{ $value }} rows of {{ $labels.table }} are wrong on {{ $labels.party }}."

      - alert: SetrelayReplicaBehind
        expr: setrelay_monitor_behind == 1
        for: 5m
        annotations:
          summary: "{{ $labels.party }} is not catching up with its source."

      # Set this above the time that a scan takes.
      - alert: SetrelayInconclusive
        expr: setrelay_monitor_state{state="inconclusive"} == 1
        for: 30m
        annotations:
          summary: "{{ $labels.instance }} cannot tell whether the copies are right. Its log says why."

      - alert: SetrelayMonitorSilent
        expr: up{job="setrelay-monitor"} == 0 or time() - setrelay_monitor_last_check_timestamp_seconds > 600
        for: 2m
        annotations:
          summary: "{{ $labels.instance }} has stopped checking."
