"""Sketch files: making, merging and decoding them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from party_client.index.base import Index, sketch_of
from party_client.meeting.base import membership_from
from party_client.observer import Observer
from party_client.options import RoundOptions, SourceOptions
from party_client.run.memory_limit import within_memory
from party_client.run.reading import load
from party_client.run.skipped import left_out, warn_of
from party_client.sources.files.output import check_output, new_file
from party_client.sources.registry import file_of, open_source
from setrelay.algebra.collisions import NO_HASHES, keys_explain_digests
from setrelay.algebra.keys import NO_KEYS, Words, split_owners
from setrelay.algebra.named import NamedSummary
from setrelay.errors import InputError
from setrelay.protocol.sketch_file import MAX_BYTES, SketchFile, merge_files
from setrelay.text import reason

_WHY = "a sketch file cannot hold that"


@dataclass(frozen=True)
class Decoded:
    """The differing items that `party` holds, and the keys that it lacks, each with its owner."""

    group: str
    party: str
    parties: Sequence[str]
    size: int
    union: int
    intersection: int
    difference: int
    held: list[tuple[bytes, str]]
    lacked: list[tuple[str, str]]


@dataclass(frozen=True)
class OwnSet:
    """The set on this machine."""

    source: str
    name: str | None
    secret_file: Path | None
    reading: SourceOptions
    observer: Observer

    def sketch(self, group: str, capacity: int) -> tuple[SketchFile, Index]:
        options = RoundOptions(group, self.name, "1", capacity, secret_file=self.secret_file)
        membership = membership_from(options)
        source = open_source(self.source, self.reading, self.observer.warn)
        [own] = load([source], self.reading, membership.salt, self.observer)
        index = own.sets.index(frozenset())
        warn_of(source.name, [*own.description.skipped, *left_out(own, _WHY)], self.observer.warn)
        with within_memory(source.name):
            shards = sketch_of(index, 0, capacity + 1)
        named = NamedSummary([membership.name], shards, NO_KEYS)
        digests = {membership.name: index.digest}
        return SketchFile(
            group, membership.with_settings(own.settings).terms, digests, named
        ), index


def sketch(own: OwnSet, group: str, capacity: int, output: Path) -> int:
    """Returns the set's size."""
    check_output(output, [file_of(own.source), own.secret_file])
    file, index = own.sketch(group, capacity)
    _write(output, file)
    return index.size


def merge(paths: Sequence[Path], output: Path) -> NamedSummary:
    check_output(output)
    with within_memory(*map(str, paths)):
        parts = [(str(path), _read(path)) for path in paths]
        file = merge_files(parts)
        _check_digests([part for _, part in parts], file)
    _write(output, file)
    return file.named


def decode(path: Path, own: OwnSet) -> Decoded:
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
    with within_memory(str(path), "the source"):
        merged = merge_files([(str(path), summary), ("the source", file)])
    named = merged.named
    keys, labels = split_owners(named.owned)
    owners, mine = [named.names[label - 1] for label in labels.tolist()], index.has(keys)
    entries = list(zip(keys.tolist(), owners, mine.tolist(), strict=True))
    items = index.items(keys[mine])
    _check_digests([file, summary], merged, index.hashes(items))
    held = sorted(zip(items, (o for _, o, has in entries if has), strict=True))
    lacked = [(f"{key:014x}", owner) for key, owner, has in entries if not has]
    counts = (index.size, index.size + len(lacked), index.size - len(held), len(keys))
    return Decoded(summary.group, name, named.names, *counts, held, lacked)


def _check_digests(
    parts: Sequence[SketchFile], merged: SketchFile, hashes: Words = NO_HASHES
) -> None:
    summaries = [part.named for part in parts]
    if not keys_explain_digests(summaries, merged.named, merged.digests, hashes):
        raise InputError(
            "the sets' digests show a difference that their sketches miss: two items share a key",
            "Sketch every set again with another --group, which gives the items other keys.",
        )


def _read(path: Path) -> SketchFile:
    try:
        with path.open("rb") as file:
            return SketchFile.from_bytes(file.read(MAX_BYTES), str(path))
    except OSError as error:
        denied = isinstance(error, PermissionError)
        hint = "Let this user read it." if denied else "Give a file from setrelay sketch or merge."
        raise InputError(f"cannot read {path}: {reason(error)}", hint) from None


def _write(path: Path, file: SketchFile) -> None:
    with new_file(path) as stream:
        stream.write(file.to_bytes())
