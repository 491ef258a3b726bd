"""A monitor: its sources, and its checks one after another."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from party_client.meeting.base import Meeting
from party_client.meeting.membership import local_name
from party_client.monitor.checker import Checker
from party_client.monitor.copy import MonitoredCopy
from party_client.monitor.findings import Check, Findings
from party_client.options import FeedOptions, MonitorOptions, PolicyOptions, SourceOptions
from party_client.run.following import Follower, check_following
from party_client.run.policy_options import policy_from
from party_client.run.replicas import unknown_replica
from party_client.run.run import refuse_one_source_given_twice
from party_client.run.skipped import warn_of
from party_client.run.warn_once import WarnOnce
from party_client.settle.settling import Waits
from party_client.sources.live import allow_short_reads
from party_client.sources.registry import open_sources, refuse_streams
from party_client.sources.rows.selection import Selection
from setrelay.errors import InputError, SetRelayError

# A server with no feed is scanned no more often than this, however small it is.
_SECONDS_BETWEEN_SCANS = 5.0


@dataclass(frozen=True)
class MonitorTask:
    """A monitor's sources and options."""

    sources: Sequence[str]
    reading: SourceOptions
    checking: MonitorOptions
    feed: FeedOptions


class Monitor:
    """Checks some sources for as long as it is asked. An error ends it only at the start."""

    def __init__(self, task: MonitorTask, meeting: Meeting, warnings: WarnOnce) -> None:
        checking, reading, membership = task.checking, task.reading, meeting.membership
        check_following(task.feed, checking.every)
        refuse_streams(task.sources, "Give a file.")
        if reading.duplicates not in (None, "count", "ignore"):
            raise InputError("--duplicates is not valid", "Give count or ignore.")
        options = PolicyOptions(policy=checking.policy, recheck=checking.recheck)
        if (checking.policy or "majority").partition(":")[0] not in ("majority", "from"):
            raise InputError("a monitor's --policy is from:NAME or majority")
        policy = policy_from(options, SourceOptions())
        sources = open_sources(task.sources, reading, warnings.warn, membership.timeout)
        allow_short_reads(sources)
        names = [membership.name]
        if len(sources) > 1:
            refuse_one_source_given_twice(task.sources, sources)
            policy = policy.among(names := [local_name(s.name) for s in sources], task.sources)
        elif membership.roster:
            policy = policy.among(membership.roster)
        self.names, self._copies = names, []
        for name, given, source in zip(names, task.sources, sources, strict=True):
            description = source.describe()
            warn_of(source.name, description.skipped, warnings.warn)
            every = max(
                checking.every, _SECONDS_BETWEEN_SCANS * bool(description.replication.writes)
            )
            follower = Follower(given, source, reading, task.feed, every)
            self._copies.append(MonitoredCopy(name, source, follower, reading, membership.salt))
        self._has_rows, tables = description.has_rows, reading.table or ()
        self._table = Selection.of(reading).name(tables[0]) if len(tables) == 1 else None
        waits = Waits(membership.timeout, checking.recheck, minds_pauses=True)
        self._checker = Checker(self._copies, meeting, policy, waits)
        self._every, self._timeout, self._warnings = checking.every, membership.timeout, warnings

    def checks(self) -> Iterator[Check]:
        """While a routine scan is all that is awaited, there is none, for up to the timeout."""
        last = time.monotonic()
        while True:
            began, findings = time.monotonic(), self._check()
            if not self._checker.is_resting:
                last = began
            if not self._checker.is_resting or began - last > self._timeout:
                rows = sum(copy.take_rows_read() for copy in self._copies)
                yield Check(time.time(), findings, rows, self._table, self._has_rows)
            time.sleep(max(0, began + self._every - time.monotonic()))

    def close(self) -> None:
        for copy in self._copies:
            copy.forget()

    def _check(self) -> Findings:
        try:
            findings = self._checker.check()
            self._warnings.about("check", None)
        except SetRelayError as error:
            self._warnings.about("check", error)
            findings = Findings(unknown=[error.cause])
        for copy in self._copies:
            self._warnings.about(copy.name, copy.error)
            if copy.replication.grant:
                self._warnings.warn(unknown_replica(copy.source.name, copy.replication))
            if not self._checker.is_resting and copy.scanned and not copy.is_mirror:
                self._warnings.about_feed(copy.name, copy.follower.no_feed)
        return findings
