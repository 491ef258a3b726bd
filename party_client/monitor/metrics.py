"""A monitor's metrics, for Prometheus. They have names of parties and tables, and never a key."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from party_client.monitor.findings import STATES, Check, Findings
from setrelay.errors import InputError
from setrelay.text import printable, reason

_PREFIX = "setrelay_monitor_"


class MonitorMetrics(Collector):
    """Shows the last check that it was told of. Before the first, the state is inconclusive."""

    def __init__(self) -> None:
        self._check = Check(0, Findings(unknown=["no check yet"]), 0, None, False)
        self._checks = self._rows_read = 0

    def note(self, check: Check) -> None:
        self._check, self._checks = check, self._checks + 1
        self._rows_read += check.rows_read

    def collect(self) -> Iterator[Metric]:
        check, found = self._check, self._check.findings
        yield _gauge(
            "state",
            "1 for the last check's state",
            ["state"],
            {(s,): s == found.state for s in STATES},
        )
        drifted = Counter(
            (party, check.table_of(key) or "")
            for key, own in found.drifted.items()
            for party in own
        )
        yield _gauge("drifted_keys", "Keys that are proved wrong", ["party", "table"], drifted)
        yield _gauge("unsettled_keys", "Keys that keep changing", [], {(): len(found.unsettled)})
        yield _gauge(
            "behind",
            "1 for a party that has not caught up",
            ["party"],
            {(n,): 1 for n in found.behind},
        )
        yield _gauge("last_check_timestamp_seconds", "When it ended", [], {(): check.at})
        yield CounterMetricFamily(f"{_PREFIX}checks", "Checks made", self._checks)
        yield CounterMetricFamily(f"{_PREFIX}rows_read", "Rows read from sources", self._rows_read)

    @contextlib.contextmanager
    def served(self, host: str, port: int) -> Iterator[None]:
        if not 0 < port < 1 << 16:
            raise InputError("--metrics-port must be from 1 to 65535")
        (registry := CollectorRegistry()).register(self)
        try:
            server, _ = start_http_server(port, host, registry)
        except (OSError, UnicodeError) as error:
            why = reason(error) if isinstance(error, OSError) else "it is no host name"
            cause = f"cannot serve metrics on {printable(host)}, port {port}: {why}"
            raise InputError(cause, "Check --metrics-host and --metrics-port.") from None
        with server:
            yield


def _gauge(name: str, about: str, labels: list[str], values: Mapping[Any, float]) -> Metric:
    gauge = GaugeMetricFamily(_PREFIX + name, about, labels=labels)
    for own, value in values.items():
        gauge.add_metric(own, value)
    return gauge
