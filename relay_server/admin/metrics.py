"""Prometheus metrics. The only names in labels are those of the groups that the history keeps."""

import threading
from collections.abc import Collection, Mapping
from functools import partial

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.exposition import generate_latest

from relay_server.admin.attendance import Health
from relay_server.admin.reports import OUTCOMES, RoundReport
from relay_server.state.group import Group
from setrelay.protocol.messages import Stage

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_LIVE_STAGES: tuple[Stage, ...] = ("gathering", "comparing", "fetching")


class Metrics:
    """One relay's counters, histograms and gauges."""

    def __init__(self) -> None:
        # Its own registry, since a process may run several relays.
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        counter, gauge = partial(Counter, registry=registry), partial(Gauge, registry=registry)
        rounds = counter("setrelay_rounds", "Rounds, by outcome.", ["outcome"])
        self._rounds = {outcome: rounds.labels(outcome) for outcome in OUTCOMES}
        traffic = counter("setrelay_bytes", "Bytes of parties' messages.", ["direction"])
        self._received, self._sent = traffic.labels("received"), traffic.labels("sent")
        self._seconds = Histogram(
            "setrelay_round_seconds",
            "Time from a finished round's first arrival to its result.",
            buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000),
            registry=registry,
        )
        self._difference = Histogram(
            "setrelay_round_difference",
            "Differing items in a finished round.",
            buckets=(0, *(10**power for power in range(8))),
            registry=registry,
        )
        self._live = gauge("setrelay_live_rounds", "Unfinished rounds, by stage.", ["stage"])
        self._held = gauge("setrelay_held_rounds", "Rounds in memory.")
        self._connections = gauge("setrelay_connections", "Parties connected.")
        self._watchers = gauge("setrelay_watchers", "Watchers connected.")
        self._of_groups = [
            gauge(f"setrelay_group_{name}", about, ["group"])
            for name, about in (
                ("stale", "1 if some party has been out of step for too long."),
                ("missing_parties", "Parties that the group is going without."),
                ("differing_parties", "Parties that were left with differences."),
                ("unconfirmed_parties", "Parties that may still have differences."),
                ("in_step_timestamp_seconds", "When the party that is most behind was in step."),
            )
        ]
        self._stale, self._missing, self._differing, self._unconfirmed, self._oldest = (
            self._of_groups
        )
        self._rendering = threading.Lock()

    def count_traffic(self, received: int, sent: int) -> None:
        self._received.inc(received)
        self._sent.inc(sent)

    def count_round(self, report: RoundReport) -> None:
        self._rounds[report.state].inc()
        if report.state == "finished":
            self._seconds.observe(report.seconds)
            self._difference.observe(report.difference or 0)

    def render(
        self, groups: Collection[Group], connections: int, healths: Mapping[str, Health]
    ) -> bytes:
        stages = [group.current.stage for group in groups if group.current]
        for stage in _LIVE_STAGES:
            self._live.labels(stage).set(stages.count(stage))
        self._held.set(sum(len(group.rounds) for group in groups))
        self._connections.set(connections)
        self._watchers.set(sum(bool(w.link) for group in groups for w in group.watchers.regulars))
        with self._rendering:
            for gauge in self._of_groups:
                gauge.clear()
            for name, health in healths.items():
                if health.oldest is not None:
                    self._stale.labels(name).set(health.stale)
                    self._missing.labels(name).set(len(health.missing))
                    self._differing.labels(name).set(health.differing)
                    self._unconfirmed.labels(name).set(health.unconfirmed)
                    self._oldest.labels(name).set(health.oldest)
            return generate_latest(self._registry)
