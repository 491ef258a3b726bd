"""One run of `sync` or `diff`: read, take part, write, report."""

import asyncio
import os
from dataclasses import dataclass, replace
from pathlib import Path

import typer

from party_client.cli import report
from party_client.cli.options import RoundOptions, SourceOptions
from party_client.cli.progress import Display
from party_client.connection import Progress, take_part
from party_client.dial import Endpoint
from party_client.party import Party
from party_client.result import Result, missing_items
from party_client.seat import Seat, make_seat
from party_client.sources.lines import Lines
from party_client.sources.output import check_output
from party_client.sources.text import TextFile
from shared import kernel
from shared.errors import InputError
from shared.messages import MAX_NAME
from shared.text import SLOW_KERNEL, counted, printable
from shared.transport.files import read_small


@dataclass(frozen=True)
class Local:
    """A party on this machine, with its source and the bytes that a plain copy of it takes."""

    source: Lines
    party: Party
    plain_bytes: int


@dataclass(frozen=True)
class Job:
    sources: list[str]
    reading: SourceOptions
    write: bool
    output: Path | None
    as_json: bool

    def run(self, relay: str | None, options: RoundOptions) -> None:
        if self.output:
            check_output(self.output)
        with Display() as display:
            if kernel.current() == "python":
                display.warn(SLOW_KERNEL)
            if len(self.sources) == 1:
                locals_, results = self._through_relay(relay, options, display.show)
            else:
                locals_, results = self._among_themselves(relay, options, display.show)
        if self.as_json:
            report.print_json(results)
        else:
            report.print_tables(results, [local.plain_bytes for local in locals_])
            if self.write:
                report.print_changes(results, [x.source.file.name for x in locals_], self.output)
        raise typer.Exit(1 if results[0].difference and not self.write else 0)

    def _through_relay(
        self, relay: str | None, options: RoundOptions, progress: Progress
    ) -> tuple[list[Local], list[Result]]:
        needed = {"--relay": relay, "--group": options.group, "--parties": options.parties}
        if relay is None or None in needed.values():
            raise InputError(
                f"one source needs {', '.join(flag for flag in needed if needed[flag] is None)}",
                "Give --relay, --group and --parties, or several sources to reconcile here.",
            )
        endpoint = Endpoint.parse(relay, ca=options.ca)
        local = self._load(self.sources[0], _seat(options), progress)
        return [local], [asyncio.run(self._take_part(local, endpoint, progress))]

    def _among_themselves(
        self, relay: str | None, options: RoundOptions, progress: Progress
    ) -> tuple[list[Local], list[Result]]:
        from party_client.cli.embedded import run_together

        if relay is not None and relay != os.environ.get("SETRELAY_RELAY"):
            raise InputError(
                "several sources reconcile with each other, not through --relay",
                "Give one source, or leave --relay out.",
            )
        names = [printable(source)[-MAX_NAME:] for source in self.sources]
        if len({os.path.realpath(source) for source in self.sources}) < len(names):
            raise InputError("the same source is given twice")
        options = replace(options, group=options.group or "local", parties=str(len(names)))
        locals_ = [
            self._load(source, _seat(replace(options, name=name)), progress)
            for source, name in zip(self.sources, names, strict=True)
        ]
        results = asyncio.run(run_together([local.party for local in locals_], progress))
        for local, result in list(zip(locals_, results, strict=True))[: 1 if self.output else None]:
            self._store(local, result)
        return locals_, results

    def _load(self, name: str, seat: Seat, progress: Progress) -> Local:
        source = Lines(TextFile(name, self.reading.encoding))
        if self.write and not self.output:
            source.file.prepare_append()
        batches, count, size = [], 0, 0
        for batch in source.read():
            batches.append(batch)
            count, size = count + len(batch), size + len(batch.data)
            progress(f"reading {source.file.name}: {counted(count, 'item')}")
        progress(f"sketching {counted(count, 'item')}")
        return Local(source, Party(seat, batches, os.urandom(16)), size)

    async def _take_part(self, local: Local, endpoint: Endpoint, progress: Progress) -> Result:
        async with take_part(local.party, endpoint, progress) as result:
            await asyncio.to_thread(self._store, local, result)
            return result

    def _store(self, local: Local, result: Result) -> None:
        if self.write:
            local.source.add(missing_items(result), self.output)


def _seat(options: RoundOptions) -> Seat:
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
    )
