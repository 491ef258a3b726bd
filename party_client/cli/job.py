"""One run of a command that reconciles: read, meet the others, write, report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import typer

from party_client.cli import report
from party_client.cli.options import RoundOptions, SourceOptions
from party_client.cli.progress import Display
from party_client.connection import Progress
from party_client.index import Indexer
from party_client.result import Result, missing_items
from party_client.seat import Seat, make_seat
from party_client.sources.lines import Lines
from party_client.sources.output import check_output
from party_client.sources.text import TextFile
from shared import kernel
from shared.text import SLOW_KERNEL, counted
from shared.transport.files import read_small


@dataclass(frozen=True)
class Local:
    """A party on this machine, with its source and the bytes that a plain copy of it takes."""

    source: Lines
    seat: Seat
    items: Indexer
    plain_bytes: int


# It loads the job's sources, reconciles them and has the job store each result.
Meeting = Callable[["Job", Progress], list[tuple[Local, Result]]]


@dataclass(frozen=True)
class Job:
    sources: list[str]
    reading: SourceOptions
    write: bool
    output: Path | None
    as_json: bool

    def run(self, meet: Meeting) -> None:
        if self.output:
            check_output(self.output)
        with Display() as display:
            if kernel.current() == "python":
                display.warn(SLOW_KERNEL)
            if not (pairs := meet(self, display.show)):
                return
        locals_, results = [local for local, _ in pairs], [result for _, result in pairs]
        if self.as_json:
            report.print_json(results)
        else:
            report.print_tables(results, [local.plain_bytes for local in locals_])
            if self.write:
                report.print_changes(results, [x.source.file.name for x in locals_], self.output)
        raise typer.Exit(1 if results[0].difference and not self.write else 0)

    def load(self, name: str, options: RoundOptions, progress: Progress) -> Local:
        seat = seat_for(options, {})
        source = Lines(TextFile(name, self.reading.encoding))
        if self.write and not self.output:
            source.file.prepare_append()
        batches, count, size = [], 0, 0
        for batch in source.read():
            batches.append(batch)
            count, size = count + len(batch), size + len(batch.data)
            progress(f"reading {source.file.name}: {counted(count, 'item')}")
        progress(f"sketching {counted(count, 'item')}")
        return Local(source, seat, Indexer(batches), size)

    def store(self, local: Local, result: Result) -> None:
        if self.write:
            local.source.add(missing_items(result), self.output)


def seat_for(options: RoundOptions, settings: Mapping[str, str], is_party: bool = True) -> Seat:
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
        settings=settings,
        is_party=is_party,
    )
