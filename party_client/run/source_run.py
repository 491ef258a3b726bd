"""One source's part in a run, from what was read to its plan."""

import hashlib
import json
import os
from collections.abc import Set
from functools import partial

from party_client.changes.state_file import StateFile
from party_client.changes.tracker import Tracker
from party_client.meeting.base import Offer
from party_client.meeting.membership import Membership
from party_client.observer import Warn
from party_client.plan.lookalikes import hints_on
from party_client.plan.plan import Plan
from party_client.plan.policy import Policy
from party_client.plan.recheck import Sighting, lasting, sightings
from party_client.result.differences import Differences
from party_client.result.result import Result
from party_client.run.decision import Decision
from party_client.run.reading import Loaded
from party_client.run.task import Task
from party_client.run.writer import refusal_as_warning
from party_client.sources.base import Source
from party_client.sources.registry import is_database
from party_client.sources.rows.selection import Selection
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
        self._sighted: Set[Sighting] | None = None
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
        if self.state_file and (tracker := self.tracker()):
            hint = f" To take them back from the others, remove {self.state_file.folder}."
            with refusal_as_warning(None if self._task.is_guarded else self._warn):
                tracker.check(self._policy.guard, self.source.name, hint)

    def offer(self) -> Offer:
        """The set as it meets the others, with its tombstones and all that must be agreed on."""
        assert self.loaded
        tracker, own = self._tracker, self.loaded
        index = tracker.offer(is_local=len(self._task.sources) > 1) if tracker else own.index
        self._offer = Offer(index, {**own.settings, **self._task.settings}, self.source.name)
        return self._offer

    def note_differences(self, result: Result) -> None:
        """Under `--recheck`, remember what differed in the first round."""
        assert self._offer
        self._sighted = sightings(Differences(result, self._offer.index))

    def decide(self, result: Result) -> Decision:
        assert self.loaded and self._offer
        own, policy = self.loaded, self._policy
        deleted: Set[bytes] = frozenset()
        differences = whole = Differences(result, self._offer.index)
        if self._sighted is not None:
            differences = lasting(differences, own.key, self._sighted)
        if self._tracker:
            differences, deleted = self._tracker.hear(differences)
        if policy.truth is not None and policy.truth not in result.parties:
            self._warn(
                f"the source of truth, {printable(policy.truth, 60)}, is not among this round's "
                f"parties ({listing(result.parties)}), so nothing is planned"
            )
            return Decision(own, whole, differences, Plan(), self._tracker, None, is_withheld=True)
        plan = policy.plan(differences, own.key, self._membership.terms.parties, deleted)
        for hint in hints_on(differences, own.description.has_rows):
            self._warn(hint)
        if result.replayed:
            self._warn(
                f"this is the result of round {result.round}, which an earlier run of this party "
                f"did not finish{', and too old to remove anything by' * bool(plan.edits)}; "
                "run again to meet the others afresh"
            )
        prover = self._membership.with_settings(self._offer.settings).prover()
        is_stale = result.replayed and bool(plan.edits)
        return Decision(own, whole, differences, plan, self._tracker, prover, is_stale)

    def _hashed_options(self, own: Loaded) -> dict[str, str]:
        """Whatever decides an item's hash."""
        options = self._task.reading
        given = {f"--{name}": getattr(options, name) for name in _HASHED_OPTIONS}
        given["--normalize names"] = "yes" if Selection.of(options).folds_names else None
        given["--secret-file"] = hashlib.sha256(self._membership.salt).hexdigest()[:16]
        return {name: value for name, value in given.items() if value} | dict(own.settings)
