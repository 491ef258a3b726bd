"""The work of the commands on sketch files."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from party_client.cli.job import Job, seat_for
from party_client.cli.json_report import item_fields
from party_client.cli.options import RoundOptions, SourceOptions
from party_client.cli.text_report import say
from party_client.index import Index
from party_client.sources.choice import file_of
from party_client.sources.output import check_output, new_file
from shared.errors import InputError
from shared.keys import NO_KEYS, among, first_salt, split_owners
from shared.named import NamedSummary
from shared.shards import Shards
from shared.sketch_file import MAX_BYTES, SketchFile, merge_files
from shared.text import counted, listing, reason


@dataclass(frozen=True)
class Own:
    """The set on this machine."""

    source: str
    name: str | None
    secret_file: Path | None
    reading: SourceOptions

    def sketch(self, group: str, capacity: int) -> tuple[SketchFile, Index]:
        options = RoundOptions(group, self.name, "1", capacity, secret_file=self.secret_file)
        seat = seat_for(options)
        job = Job([self.source], self.reading, write=False, output=None, as_json=False)
        with job.display:
            local = job.load(job.open(self.source))
            index = local.items.under(seat.mix(first_salt(group)))
            named = NamedSummary([seat.name], Shards.of(index.keys, 0, capacity + 1), NO_KEYS)
        digests = {seat.name: index.digest.to_bytes(16, "little")}
        return SketchFile(group, seat.with_settings(local.settings).terms, digests, named), index


def sketch(own: Own, group: str, capacity: int, output: Path) -> None:
    check_output(output, [file_of(own.source), own.secret_file])
    file, index = own.sketch(group, capacity)
    _write(output, file)
    say(f"Wrote the sketch of {counted(index.size, 'item')} to {output}.")


def merge(paths: Sequence[Path], output: Path) -> None:
    check_output(output)
    file = merge_files([(str(path), _read(path)) for path in paths])
    _write(output, file)
    differing = counted(len(file.named.owned), "differing item")
    say(f"Wrote the summary of {listing(file.named.names)} to {output}: {differing}.")


def decode(path: Path, own: Own, as_json: bool) -> None:
    """A set that is not yet in the summary is merged in first."""
    summary = _read(path)
    file, index = own.sketch(summary.group, summary.named.sketch.capacity)
    [(name, digest)] = file.digests.items()
    twins = [member for member, theirs in summary.digests.items() if theirs == digest]
    if own.name is None and twins and name not in twins:
        name = twins[0]
        file = replace(file, digests={name: digest}, named=replace(file.named, names=[name]))
    if file.terms == summary.terms and summary.digests.get(name, digest) != digest:
        raise InputError(
            f"the source is not the set that '{name}' sketched",
            "Check --name. If the source has changed, sketch and merge again.",
        )
    named = merge_files([(str(path), summary), ("the source", file)]).named
    keys, labels = split_owners(named.owned)
    owners, mine = [named.names[label - 1] for label in labels.tolist()], among(keys, index.keys)
    entries = list(zip(keys.tolist(), owners, mine.tolist(), strict=True))
    held = sorted(zip(index.items(keys[mine]), (o for _, o, has in entries if has), strict=True))
    lacked = [(f"{key:014x}", owner) for key, owner, has in entries if not has]
    union = index.size + len(lacked)
    if as_json:
        report = {"group": summary.group, "party": name, "parties": named.names, "size": index.size}
        report |= {"union": union, "intersection": union - len(keys), "difference": len(keys)}
        report["held"] = [item_fields(item) | {"owner": owner} for item, owner in held]
        report["missing"] = [{"key": key, "owner": owner} for key, owner in lacked]
        print(json.dumps(report), flush=True)
        return
    say(f"{listing(named.names)}: {counted(union, 'item')}, {len(keys):,} differing")
    for item, _ in held:
        say(f"{name} holds {item.decode(errors='backslashreplace')}")
    for key, owner in lacked:
        say(f"{name} lacks key {key}, owned by {owner}")


def _read(path: Path) -> SketchFile:
    try:
        with path.open("rb") as file:
            return SketchFile.from_bytes(file.read(MAX_BYTES), str(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}", "Check the path.") from None


def _write(path: Path, file: SketchFile) -> None:
    with new_file(path) as stream:
        stream.write(file.to_bytes())
