"""One run of a command that reconciles: read, meet the others, write, report."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import typer

from party_client.cli import json_report, text_report
from party_client.cli.local import Local, Settled
from party_client.cli.options import RoundOptions, SourceOptions
from party_client.cli.progress import Display
from party_client.seat import Seat, make_seat
from party_client.sources.base import Source
from party_client.sources.choice import file_of, format_of, open_source
from party_client.sources.output import check_output
from shared import kernel
from shared.text import SLOW_KERNEL
from shared.transport.files import read_small


@dataclass(frozen=True)
class Job:
    sources: list[str]
    reading: SourceOptions
    write: bool
    output: Path | None
    as_json: bool
    display: Display = field(default_factory=Display)

    def run(self, meet: Callable[["Job"], list[Settled]], options: RoundOptions) -> None:
        """`meet` loads the sources, reconciles them and settles each result."""
        if self.output:
            others = (self.reading.exclude, options.secret_file, options.ca)
            check_output(self.output, [*map(file_of, self.sources), *others])
        with self.display:
            if not (reports := meet(self)):
                return
        if self.as_json:
            json_report.show(reports)
        else:
            text_report.show(reports)
            if self.write:
                text_report.show_changes(reports, self.output)
        conflicts = any(report.conflicts for report in reports)
        raise typer.Exit(int(conflicts if self.write else reports[0].result.difference > 0))

    def open(self, name: str) -> Source:
        reading = self.reading
        return open_source(
            name, reading.format_, reading.encoding, reading.table, self.display.warn
        )

    def load(self, source: Source) -> Local:
        if kernel.current() == "python":
            self.display.warn(SLOW_KERNEL)
        if self.write and not self.output:
            source.prepare_append()
        local = Local(source, self.reading, self.display.show, self.display.warn)
        if self.output and format_of(self.output.name) not in (None, local.file_format):
            self.display.warn(f"{self.output} is written as {local.file_format}, despite its name")
        return local

    def load_one(self, options: RoundOptions) -> tuple[Local, Seat]:
        # Bad options should not wait for a long read.
        seat = seat_for(options)
        local = self.load(self.open(self.sources[0]))
        return local, seat.with_settings(local.settings)


def seat_for(options: RoundOptions, is_party: bool = True) -> Seat:
    assert options.group is not None and options.parties is not None
    secret_file = options.secret_file
    return make_seat(
        group=options.group,
        name=options.name,
        parties=options.parties,
        capacity=options.capacity,
        quorum=options.quorum,
        timeout=options.timeout,
        secret=read_small(secret_file, "--secret-file").strip() if secret_file else None,
        is_party=is_party,
    )
