"""What a run is asked to do, checked before any work."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from party_client.options import PolicyOptions, RoundOptions, SourceOptions
from party_client.plan.policy import Policy
from party_client.run.policy_options import policy_from
from party_client.sources.files.output import check_output
from party_client.sources.registry import file_of, refuse_streams
from party_client.sources.rows.selection import Selection, listed
from setrelay.errors import InputError


@dataclass(frozen=True)
class Task:
    """A run's sources and options.

    With `write` it changes each source, or writes the first one's union to `output`. Otherwise it
    may write to `sql` the plan for the first source that is not the source of truth.
    """

    sources: Sequence[str] = ()
    reading: SourceOptions = field(default_factory=SourceOptions)
    options: RoundOptions = field(default_factory=RoundOptions)
    write: bool = False
    output: Path | None = None
    repairing: PolicyOptions = field(default_factory=PolicyOptions)
    sql: Path | None = None

    def __post_init__(self) -> None:
        if (self.write or self.sql) and "values" in listed((self.reading.normalize or "").lower()):
            raise InputError(
                "--normalize values only compares, since a row's values may not fit another source",
                "Leave out --sql." if self.sql else "Use it with setrelay diff.",
            )
        if self.reading.duplicates not in (None, "count", "ignore"):
            raise InputError("--duplicates is not valid", "Give count or ignore.")
        if not self.policy.only_adds and self.output:
            raise InputError(
                "--output can only be used with --policy union", "Leave out --policy and --newest."
            )
        if self.repairing.recheck is not None:
            refuse_streams(self.sources, "Leave out --recheck.")
        if self.policy.kind == "changes" and "-" in self.sources:
            raise InputError("--policy changes cannot be used with standard input", "Give a file.")
        others = (*(self.reading.exclude or ()), self.options.secret_file, self.options.ca)
        for path, flag in ((self.output, "--output"), (self.sql, "--sql")):
            if path:
                check_output(path, [*map(file_of, self.sources), *others], flag)

    @property
    def policy(self) -> Policy:
        return policy_from(self.repairing, self.reading)

    @property
    def changes_sources(self) -> bool:
        return self.write and not self.output

    @property
    def is_local(self) -> bool:
        return len(self.sources) > 1

    @property
    def meets_watchers(self) -> bool:
        return len(self.sources) == 1 and self.options.parties is None

    @property
    def is_guarded(self) -> bool:
        """Whether a guard's refusal ends the run. If nothing is to be written, it is a warning."""
        return bool(self.write or self.sql)

    @property
    def settings(self) -> dict[str, str]:
        """The options of the policy that all parties must agree on."""
        options, settings = self.repairing, {}
        if options.recheck is not None and not self.meets_watchers:
            settings["--recheck"] = f"{options.recheck:g}"
        if self.policy.kind == "changes":
            settings["--policy"] = "changes"
            if options.newest:
                settings["--newest"] = Selection.of(self.reading).name(options.newest)
        return settings
