"""What a run is asked to do, checked before any work."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from party_client.options import PolicyOptions, RoundOptions, SourceOptions
from party_client.plan.rule import Rule
from party_client.run.checks import rule_from
from party_client.sources.files.output import check_output
from party_client.sources.registry import file_of
from party_client.sources.rows.selection import listed
from setrelay.errors import InputError


@dataclass(frozen=True)
class Task:
    """If it is to `write`, it changes each source, or else writes the first one to `output`.

    If not, it may write to `sql` the plan for the first source that is not the source of truth.
    """

    sources: Sequence[str] = ()
    reading: SourceOptions = field(default_factory=SourceOptions)
    options: RoundOptions = field(default_factory=RoundOptions)
    write: bool = False
    output: Path | None = None
    deciding: PolicyOptions = field(default_factory=PolicyOptions)
    sql: Path | None = None

    def __post_init__(self) -> None:
        if (self.write or self.sql) and "values" in listed((self.reading.normalize or "").lower()):
            raise InputError(
                "--normalize values only compares, since a row's values may not fit another source",
                "Leave out --sql." if self.sql else "Use it with setrelay diff.",
            )
        if not self.rule.only_adds and self.output:
            raise InputError("--output takes the union alone", "Leave out --policy and --newest.")
        if self.deciding.recheck is not None and "-" in self.sources:
            raise InputError("standard input cannot be read twice", "Leave out --recheck.")
        if self.rule.kind == "changes" and "-" in self.sources:
            raise InputError("standard input has no past to tell changes by", "Give a file.")
        others = (*(self.reading.exclude or ()), self.options.secret_file, self.options.ca)
        for path, flag in ((self.output, "--output"), (self.sql, "--sql")):
            if path:
                check_output(path, [*map(file_of, self.sources), *others], flag)

    @property
    def rule(self) -> Rule:
        return rule_from(self.deciding, self.reading)

    @property
    def changes_sources(self) -> bool:
        return self.write and not self.output

    @property
    def meets_watchers(self) -> bool:
        return len(self.sources) == 1 and self.options.parties is None
