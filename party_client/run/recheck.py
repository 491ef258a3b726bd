"""The rest of a run whose first round found suspects: settle them, repair them, and look again."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from party_client.index.batches import batches_of
from party_client.meeting.base import Acknowledgement
from party_client.plan.recheck import SettledKeys, each_key
from party_client.report.report import Report, has_written
from party_client.result.result import Result
from party_client.run.confirmation import Confirmation
from party_client.run.decision import Decision
from party_client.run.extensions import COPIES
from party_client.run.run import Run
from party_client.run.source_run import SourceRun
from party_client.settle.drift import drift_in, leaders_seen_by
from party_client.settle.exchange import Exchange
from party_client.settle.reader import KeyReader
from party_client.settle.settling import Settled, Waits, settle, states_in
from party_client.settle.topology import Topology
from party_client.sources.rows.tag import table_of
from setrelay.errors import SetRelayError, TimedOut
from setrelay.text import listing

MAX_REPAIRS = 8


class RecheckByKey:
    """Goes on from the `results` of a scan, with the parties of its round."""

    def __init__(self, steps: Run, exchange: Exchange, results: Sequence[Result]) -> None:
        self._steps, self._exchange, self._results = steps, exchange, results
        self._waits = Waits(steps.membership.timeout, steps.task.repairing.recheck or 0)
        self._traffic = [result.bytes for result in results]
        self._reports: list[Report] = []

    def finish(self) -> list[Report]:
        with contextlib.ExitStack() as stack:
            try:
                self._readers = [stack.enter_context(self._reader(s)) for s in self._steps.sources]
                self._repeat(self._suspects())
            except SetRelayError as error:
                self._exchange.leave(error)
                if error.reports or any(map(has_written, self._reports)):
                    self._merge(error.reports)
                    error.reports = self._with_traffic()
                raise
        return self._with_traffic()

    def _reader(self, each: SourceRun) -> contextlib.closing[KeyReader]:
        assert each.loaded
        versioning = each.loaded.versioning(COPIES in self._results[0]._outcome.supported)
        has_condition = bool(self._steps.task.reading.where)
        return contextlib.closing(KeyReader(each.source, versioning, has_condition))

    def _suspects(self) -> list[bytes]:
        for each, result in zip(self._steps.sources, self._results, strict=True):
            differences = each.note_scan(result)
        return sorted(set(each_key(differences.items(), self._readers[0].versioning.keys)))

    def _repeat(self, keys: list[bytes]) -> None:
        """Settle and repair the keys, until no party has written anything."""
        exchange, steps = self._exchange, self._steps
        for number in range(MAX_REPAIRS + 1):
            own = [reader.replication().packed() for reader in self._readers]
            topology = Topology(states_in(exchange.share("positions", own)))
            settled = settle(
                exchange, self._readers, topology, keys, self._waits, steps.observer.show
            )
            self._narrow(keys, settled, topology)
            decisions = exchange.meet(steps.offer(), self._decide)
            if behind := settled.verdicts.behind:
                raise self._behind_error(behind, decisions)
            if number == MAX_REPAIRS:
                return self._merge(steps.report_unwritten(decisions))
            keys = [keys[place] for place in settled.verdicts.places.tolist()]
            if not self._write(decisions, keys, settled, topology):
                return None
            if len(exchange.parties) < 2 or steps.policy.truth not in (None, *exchange.parties):
                if any(map(has_written, self._reports)):
                    cause = "the other parties left before the repair could be confirmed"
                    raise TimedOut(cause, "Run again.")
                return None
        return None

    def _narrow(self, keys: Sequence[bytes], settled: Settled, topology: Topology) -> None:
        """Give each source its rows for the keys that were not cleared, and their verdicts."""
        verdicts, policy = settled.verdicts, self._steps.policy
        voters = self._steps.membership.terms.parties * (policy.kind == "majority")
        drift = drift_in(verdicts, policy.truth, voters, topology.roots)
        own_keys = [keys[place] for place in verdicts.places.tolist()]
        places = np.union1d(verdicts.places[~drift.is_drifted], verdicts.unconfirmed)
        unsettled = [keys[place] for place in places.tolist()]
        if unsettled and topology.replays_statements:
            self._steps.observer.warn("to clear busy rows, the source needs binlog_format = ROW")
        sources = zip(self._steps.sources, self._exchange.own, settled.samplers, strict=True)
        for each, name, sampler in sources:
            drifted = {own_keys[c]: own for c, own in leaders_seen_by(name, verdicts, drift)}
            rows = sorted(sampler.rows(verdicts.places), key=lambda row: table_of(row) or "")
            batches = [b for _, some in groupby(rows, table_of) for b in batches_of(some)]
            each.narrow(batches, SettledKeys(self._readers[0].versioning.keys, drifted, unsettled))

    def _decide(self, results: Sequence[Result], ack: Acknowledgement) -> list[Decision]:
        self._traffic = [a + b.bytes for a, b in zip(self._traffic, results, strict=True)]
        decisions = self._steps.decide(results)
        if not (self._steps.task.changes_sources and any(each.has_work for each in decisions)):
            differs = any(each.differences.result.difference for each in decisions)
            is_truth = all(each.is_truth for each in self._steps.sources)
            is_settled = not any(each.unsettled for each in decisions)
            ack.in_step = is_settled and (is_truth or not differs)
        return decisions

    def _write(
        self, decisions: list[Decision], keys: list[bytes], settled: Settled, topology: Topology
    ) -> bool:
        """Apply the plans. Returns whether any party's keys must be looked at again."""
        exchange, steps = self._exchange, self._steps
        writes = [steps.task.changes_sources and each.has_work for each in decisions]
        # Each plan has rows that were read after the last fence that was awaited.
        for name, sampler, is_writing in zip(exchange.own, settled.samplers, writes, strict=True):
            if is_writing and not sampler.catch_up(topology.fence(name, settled.states)):
                raise self._behind_error([name], decisions)
        if not any(exchange.share("intent", writes, tolerant=True).values()):
            self._merge(steps.apply(decisions))
            return False
        confirmation = Confirmation(exchange, self._readers, topology, keys, settled.verdicts)
        reports = steps.apply(decisions, confirmation.outdated)
        self._merge(reports)
        confirmation.finish()
        has_moved = confirmation.has_dropped or any(has_written(r) or r.left for r in reports)
        own = [has_moved] * len(exchange.own)
        return any(exchange.share("written", own, tolerant=True).values())

    def _behind_error(self, behind: list[str], decisions: list[Decision]) -> TimedOut:
        error = TimedOut(
            f"{listing(behind)} is behind, not wrong: it has not caught up with its source in "
            f"{self._waits.timeout:g} s",
            "Check its replication, raise --timeout, or leave it out.",
        )
        error.reports = [replace(r, behind=behind) for r in self._steps.report_unwritten(decisions)]
        return error

    def _merge(self, later: Sequence[Report]) -> None:
        """The reports keep the first differences and plan, and take what is left from the last."""
        pairs = zip(self._reports, later, strict=True) if self._reports and later else ()
        self._reports = [_merged(*pair) for pair in pairs] or self._reports or list(later)

    def _with_traffic(self) -> list[Report]:
        totals = dict(zip(self._exchange.own, self._traffic, strict=True))
        return [
            replace(
                r, result=replace(r.result, bytes=totals[r.result.party] + self._exchange.traffic)
            )
            for r in self._reports
        ]


def _merged(first: Report, last: Report) -> Report:
    return replace(
        last,
        result=first.result,
        plan=replace(first.plan, conflicts=last.plan.conflicts, split=last.plan.split),
        added=first.added + last.added,
        removed=first.removed + last.removed,
        updated=first.updated + last.updated,
    )
