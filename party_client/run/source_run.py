"""One source's part in a run, from what was read to its plan."""

import hashlib
import json
import os
from collections.abc import Sequence, Set
from dataclasses import replace
from functools import cache, partial

from party_client.changes.state_file import StateFile
from party_client.changes.tracker import Tracker
from party_client.index.base import Index
from party_client.meeting.base import Offer
from party_client.meeting.membership import Membership
from party_client.observer import Warn
from party_client.plan.conflicts import Conflict
from party_client.plan.policy import Policy
from party_client.plan.recheck import Recheck, TwoRounds
from party_client.result.differences import Differences
from party_client.result.result import Result
from party_client.run.decision import Decision
from party_client.run.extensions import COPIES, TABLES
from party_client.run.notes import Note, notes_of, refuse_one_source_twice, refuse_other_tables
from party_client.run.planning import planned
from party_client.run.reading import Loaded
from party_client.run.replicas import check_fenced, planned_beside_replication, unknown_replica
from party_client.run.skipped import skipped_in_round, unlike_repeats, warn_of
from party_client.run.task import Task
from party_client.run.writer import refusal_as_warning
from party_client.sources.base import Source, fingerprints_of
from party_client.sources.registry import is_database
from party_client.sources.rows.selection import Selection
from setrelay.algebra.items import Items
from setrelay.errors import Refused
from setrelay.text import listing, printable

_HASHED_OPTIONS = ("encoding", "comments", "header", "delimiter", "quote", "formulas", "columns")


class SourceRun:
    """A source and all that a run holds for it. `given` is its path or URL, as it was typed."""

    def __init__(
        self,
        given: str,
        source: Source,
        task: Task,
        policy: Policy,
        membership: Membership,
        warn: Warn,
    ) -> None:
        self.source, self.is_truth = source, membership.name == policy.truth
        self._task, self._policy, self._membership, self._warn = task, policy, membership, warn
        self.state_file: StateFile | None = None
        if policy.kind == "changes":
            # A link that is pointed at a new version of a file is still the same source.
            place = source.identity() if is_database(given) else os.path.abspath(given)  # noqa: PTH100
            owner = json.dumps([place, sorted(task.reading.table or ()), membership.group])
            self.state_file = StateFile(owner, task.repairing.state)
        self._recheck: Recheck | None = None
        self.keep(None)

    def keep(self, loaded: Loaded | None) -> None:
        """Take a new reading of the source, or with None, let go of the last."""
        self.loaded = loaded
        self._offer: Offer | None = None
        self._tracker: Tracker | None = None
        self._tracked_state: object = None

    def tracker(self) -> Tracker | None:
        """The same one for as long as neither the reading nor the stored state has changed."""
        if self.state_file and (own := self.loaded):
            stored = self.state_file.load(reading := self._hashed_options(own))
            if not self._tracker or stored is not self._tracked_state:
                save = partial(self.state_file.save, reading=reading) if self._task.write else None
                self._tracker = Tracker(own.index, own.rows_read, stored, save)
                self._tracked_state = stored
        return self._tracker

    def check_losses(self) -> None:
        """Under `--policy changes`, refuse a source that has lost too much since the last run."""
        if self.state_file and self.loaded and (tracker := self.tracker()):
            hint = f" To take them back from the others, remove {self.state_file.folder}."
            with refusal_as_warning(None if self._task.is_guarded else self._warn):
                if self.loaded.description.hides_rows and tracker.gone:
                    raise Refused(
                        f"row-level security may be hiding the rows that {self.source.name} "
                        "seems to have lost",
                        "Nothing was written. Connect as a user with BYPASSRLS.",
                    )
                tracker.check(self._policy.guard, self.source.name, hint)

    def offer(self) -> Offer:
        """The set as it meets the others, with its tombstones and all that must be agreed on."""
        assert self.loaded
        task, source, own = self._task, self.source, self.loaded
        tombstones = self._tracker.offer(task.is_local) if self._tracker else {}

        @cache
        def index(features: frozenset[str]) -> Index:
            return own.sets.index(features).changed(tombstones)

        # Now, since the relay does not wait long for a party to open again.
        index(frozenset(name for name, digest in own.sets.features.items() if any(digest)))
        # Local sources have been checked. A watcher's source may well be audited beside it.
        fingerprints = {} if task.is_local or task.meets_watchers else fingerprints_of(source)
        rechecks, is_written = (
            task.repairing.recheck is not None,
            task.is_guarded and not self.is_truth,
        )
        note = Note.of(own, fingerprints, rechecks, is_written and not task.output).to_bytes()
        settings = {**own.settings, **task.settings}
        self._offer = Offer(
            index(frozenset()), settings, source.name, note, own.sets.features, index
        )
        return self._offer

    def note_differences(self, result: Result) -> None:
        """Under `--recheck`, remember what differed in the first round."""
        assert self.loaded
        self._recheck = TwoRounds(self.loaded.versioning().keys, self._differences(result))

    def note_scan(self, result: Result) -> Differences:
        """Remember the sizes that a scan found, before the run goes on with its suspects alone."""
        own = self.loaded
        assert own
        differences = self._differences(result)
        scanned: dict[str | None, Result] = {None: result}
        for table, part in differences.by_table(own.rows_read).items() if own.rows_read else ():
            scanned[table] = part
        self.loaded = replace(own, scanned=scanned)
        return differences

    def narrow(self, rows: Sequence[Items], recheck: Recheck) -> None:
        """Take a new reading of only some keys. Each batch has rows of one table."""
        own = self.loaded
        assert own
        distinct = own.sets.distinct
        self.keep(replace(own, sets=own.sets.of(distinct.like(rows, distinct.salt))))
        self._recheck = recheck

    def decide(self, result: Result) -> Decision:
        assert self.loaded and self._offer
        own, policy, features = self.loaded, self._policy, result._outcome.features
        notes = notes_of(result)
        refuse_one_source_twice({name: note.fingerprints for name, note in notes.items()})
        if TABLES in features:
            refuse_other_tables(notes, own)
        skipped = skipped_in_round(own, result, notes, self._task.is_local)
        if self._task.reading.duplicates != "ignore":
            skipped += unlike_repeats(result, notes)
        differences = whole = self._differences(result)
        deleted: Set[bytes] = frozenset()
        unsettled: Sequence[Conflict] = ()
        if self._recheck:
            differences, unsettled = self._recheck.narrow(differences)
        if own.description.replication.grant and result.difference and not self._task.is_guarded:
            self._warn(unknown_replica(self.source.name, own.description.replication))
        warn_of(self.source.name, skipped, self._warn)
        if self._tracker:
            differences, deleted = self._tracker.hear(differences, own.sets.index(features))
        decision = Decision(
            own, whole, differences, differences, self._tracker, skipped, unsettled=unsettled
        )
        if policy.truth is not None and policy.truth not in result.parties:
            self._warn(
                f"the source of truth, {printable(policy.truth, 60)}, is not among this round's "
                f"parties ({listing(result.parties)}), so nothing is planned"
            )
            return replace(decision, is_withheld=True)
        voters = self._membership.terms.parties
        plan = partial(
            planned, policy=policy, voters=voters, deleted=deleted, notes=notes, warn=self._warn
        )
        task = self._task
        if task.output or (policy.only_adds and not task.is_guarded):
            decision = plan(decision)
        else:
            decision = planned_beside_replication(decision, plan, notes, self._warn)
        if task.is_guarded and not task.output:
            check_fenced(decision, notes, task.repairing.recheck is not None)
        is_stale = result.replayed and bool(decision.losses)
        if result.replayed:
            self._warn(
                f"this is the result of round {result.round}, which an earlier run of this party "
                f"did not finish{', and too old to remove anything by' * is_stale}; "
                "run again to meet the others afresh"
            )
        prover = self._membership.with_settings(self._offer.settings).prover()
        return replace(decision, prover=prover, is_withheld=is_stale)

    def _differences(self, result: Result) -> Differences:
        assert self._offer
        return Differences(result, self._offer.index_with(result._outcome.features))

    def _hashed_options(self, own: Loaded) -> dict[str, str]:
        """Whatever decides an item's hash."""
        options, later = self._task.reading, own.description.later_tables
        given = {f"--{name}": getattr(options, name) for name in _HASHED_OPTIONS}
        given["--normalize names"] = "yes" if Selection.of(options).folds_names else None
        given["--duplicates"] = "count" if COPIES in own.sets.features else None
        given["later tables"] = later and json.dumps(later)
        given["--secret-file"] = hashlib.sha256(self._membership.salt).hexdigest()[:16]
        return {name: value for name, value in given.items() if value} | dict(own.settings)
