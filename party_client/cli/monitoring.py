"""A monitor as a process of its own: its output, its metrics and its signals."""

import contextlib
import signal
import sys
from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import islice

from party_client.cli.hook import run_command
from party_client.cli.row_words import row_in_words
from party_client.cli.shortening import short_names
from party_client.cli.start_up import collect_garbage_as_usual
from party_client.cli.terminal import say, warn
from party_client.meeting.choice import choose_meeting
from party_client.monitor.findings import Check, Findings
from party_client.monitor.metrics import MonitorMetrics
from party_client.monitor.monitor import Monitor, MonitorTask
from party_client.options import MetricsOptions, RoundOptions
from party_client.run.warn_once import WarnOnce
from party_client.sources.rows.tag import untagged
from setrelay.errors import InputError, SetRelayError
from setrelay.text import counted, listing, printable

_KEYS_SHOWN = 10


def monitor_until_signal(
    task: MonitorTask,
    relay: str | None,
    options: RoundOptions,
    serving: MetricsOptions,
    as_json: bool,
    on_change: str | None,
) -> None:
    if len(task.sources) == 1 and options.parties is None:
        raise InputError(
            "one source needs other monitors to meet",
            "Give several sources, or --relay, --group and --parties.",
        )
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    collect_garbage_as_usual()
    warnings, metrics = WarnOnce(warn), MonitorMetrics()
    meeting = choose_meeting(len(task.sources), relay, options)
    with contextlib.ExitStack() as stack:
        monitor = stack.enter_context(contextlib.closing(Monitor(task, meeting, warnings)))
        if serving.metrics_port is not None:
            stack.enter_context(metrics.served(serving.metrics_host, serving.metrics_port))
        last: Findings | None = None
        for check in monitor.checks():
            metrics.note(check)
            if as_json:
                print(check.json(), flush=True)
            if check.findings == last:
                continue
            last = check.findings
            for line in () if as_json else _in_words(check, short_names(monitor.names)):
                say(line, indent="    ")
            if on_change:
                try:
                    run_command(
                        on_change, [check.json(), "\n"], "It runs again at the next change."
                    )
                    warnings.about("--on-change", None)
                except SetRelayError as error:
                    warnings.about("--on-change", error)


def _in_words(check: Check, names: Mapping[str, str]) -> Iterator[str]:
    found, parts = check.findings, []
    kinds = {"drifted": found.drifted, "unsettled": found.unsettled}
    parts += [f"{counted(len(keys), 'key')} {kind}" for kind, keys in kinds.items() if keys]
    parts += [f"{names.get(name, name)} is behind" for name in found.behind]
    at = datetime.fromtimestamp(check.at).astimezone().isoformat(" ", "seconds")
    details = "; ".join([*parts, *found.unknown])
    yield f"{at} {found.state}{': ' * bool(details)}{details}"
    for kind, keys in kinds.items():
        for key in islice(keys, _KEYS_SHOWN):
            words = row_in_words(untagged(key), ()) if check.has_rows else printable(key)
            table = f"{name}, " if (name := check.table_of(key)) else ""
            where = listing([names.get(party, party) for party in keys[key]])
            yield f"  {table}{printable(words, 100)}: {kind} on {where}"
        if len(keys) > _KEYS_SHOWN:
            yield f"  ... and {len(keys) - _KEYS_SHOWN:,} more"
