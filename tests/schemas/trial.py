"""Takes one scenario through `diff`, a repair and `undo`, and has the oracle judge each."""

import warnings

import setrelay
from tests.schemas import oracle
from tests.schemas.oracle import Fault
from tests.support.repairs import undo


class Trial:
    """One seed on some databases. `run` returns the outcome, or raises Fault.

    After a refusal, `cause` or `undo_cause` has its message.
    """

    def __init__(self, scenario, copies, folder):
        self._scenario, self._copies = scenario, copies[: len(scenario.drifts)]
        self._script, self._warnings = folder / "plan.sql", []
        self.cause = self.undo_cause = ""

    def run(self):
        scenario = self._scenario
        for copy, drift in zip(self._copies, scenario.drifts, strict=True):
            copy.fill(scenario.schema, scenario.common_rows + drift)
        self._before = self._dumps()
        self._unsound = [copy for copy in self._copies if copy.has_orphans()]
        reports = self._call(setrelay.diff)
        is_equal = not any(report.result.difference or report.is_withheld for report in reports)
        skipped = {
            entry["table"].replace('"', "")
            for report in reports
            for entry in report.to_dict().get("skipped", ())
            if not entry["column"]
        }
        oracle.check_diff(scenario, self._before, is_equal, skipped)
        if is_equal:
            return "equal"
        return self._run_script() if scenario.is_scripted else self._sync()

    def _call(self, command, **more):
        urls = [copy.url for copy in self._copies]
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                return command(*urls, max_delete="100%", **self._scenario.options, **more)
            finally:
                self._warnings = [str(warning.message) for warning in caught]

    def _dumps(self):
        return [copy.dump(self._scenario.schema) for copy in self._copies]

    def _run_script(self):
        try:
            self._call(setrelay.diff, sql=self._script)
            self.cause = self._copies[1].run_script(self._script)
        except setrelay.SetRelayError as error:
            self.cause = str(error)
        after = self._dumps()
        oracle.check_same("the truth has changed", self._before[0], after[0])
        if self.cause:
            oracle.check_same("a script failed half way", self._before[1], after[1])
            return self._refused()
        wanted = oracle.planned(self._scenario, self._before, 1)
        oracle.check_repair(
            wanted, self._before[1], after[1], {}, self._scenario.leaves_out_an_heir
        )
        return "repaired by a script"

    def _sync(self):
        scenario, reports = self._scenario, []
        try:
            reports = self._call(setrelay.sync)
        except setrelay.SetRelayError as error:
            self.cause = str(error)
        is_settled = bool(reports) and all(report.is_settled for report in reports)
        if scenario.schema.trigger and not is_settled and not self.cause:
            self.cause = "\n".join(text for text in self._warnings if "tripwire" in text)
        # Only a vote leaves keys undecided, and holds back their children.
        is_partial = scenario.is_majority and any(report.held_back for report in reports)
        is_partial |= scenario.leaves_out_an_heir
        after, outcomes = self._dumps(), set()
        if not scenario.is_majority:
            oracle.check_same("the truth has changed", self._before[0], after[0])
        for place, (old, new) in enumerate(zip(self._before, after, strict=True)):
            # One copy of three may refuse when another has been written.
            if self.cause and not scenario.is_majority:
                oracle.check_same("a refused repair has changed a table", old, new)
            if not (self.cause and old == new):
                wanted = oracle.planned(scenario, self._before, place)
                oracle.check_repair(
                    wanted, old, new, self._side_effects(self._warnings), is_partial
                )
            if old != new:
                outcomes.add(self._undo(self._copies[place], old, new))
        if self.cause:
            return self._refused()
        if not (is_settled or is_partial or scenario.is_majority):
            raise Fault("a whole repair is called unsettled", self._warnings)
        gained = sum(report.added - report.removed for report in reports)
        oracle.check_count(scenario, self._before, after, gained)
        return max(outcomes, default="undecided, unchanged")

    def _side_effects(self, told):
        """The tables that a trigger may have written to, since a warning told of it.

        Each comes with whether it may lose rows. Only a virtual table may, as an index does.
        """
        trigger = self._scenario.schema.trigger
        if not trigger or (trigger.effect == "delete" and not trigger.target.is_virtual):
            return {}
        if not any("tripwire" in t or trigger.target.name in t for t in told):
            return {}
        return dict.fromkeys(trigger.target.parts, trigger.target.is_virtual)

    def _undo(self, copy, before, after, has_triggers=True):
        scenario, told = self._scenario, []
        try:
            undone = undo(copy.url, warn=told.append)
            cause = told[-1] if undone.is_withheld else None
        except setrelay.SetRelayError as error:
            cause = str(error)
        now = copy.dump(scenario.schema)
        if cause:
            oracle.check_same("a refused undo has changed a table", after, now)
            self.undo_cause = cause
            if has_triggers and scenario.schema.trigger:
                for statement in scenario.schema.without_triggers():
                    copy.execute(statement)
                outcome = self._undo(copy, before, after, has_triggers=False)
                return outcome.replace("and undone", "and undone with triggers off")
            if copy in self._unsound and "its foreign key is not in" in cause:
                return "repaired, and an orphan could not be put back"
            if not any("undo may be unable" in text for text in self._warnings):
                raise Fault("undo is refused", cause)
            return "repaired through a view, with a warning that undo may fail, as it did"
        # An undo takes only the tables that the repair changed, so the rest are outside its run.
        planned = {s.name for s in scenario.scopes if before.get(s.name) != after.get(s.name)}
        outside = set(self._side_effects(self._warnings + told)) - planned
        oracle.check_same("undo did not restore a table", before, now, outside)
        oracle.check_same(
            "undo changed a table without a word", after, now, [*planned, *self._side_effects(told)]
        )
        if undone.left:
            raise Fault("a whole undo is said to have left rows")
        return "repaired and undone"

    def _refused(self):
        if not self._scenario.may_be_refused():
            raise Fault("a repair is refused without cause", self.cause)
        return "refused"
