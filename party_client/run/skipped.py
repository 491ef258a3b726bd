"""Accounts for all that a run was asked to compare and did not."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set

from party_client.observer import Warn
from party_client.result.result import Result
from party_client.run.extensions import COPIES, TABLES
from party_client.run.notes import Note
from party_client.run.reading import Loaded
from party_client.sources.base import Skipped
from setrelay.text import listing, printable

_NAMES_SHOWN = 20


def skipped_in_round(
    own: Loaded, result: Result, notes: Mapping[str, Note], is_local: bool
) -> list[Skipped]:
    """What this source left out, and what the round did for want of some party's support."""
    skipped, supported = list(own.description.skipped), result._outcome.supported
    if silent := [name for name in result.parties if name not in notes]:
        why = f"the relay or {listing(silent)} runs an earlier release"
        if result._outcome.owners_only:
            why = "gossip cannot compare that"
        skipped += left_out(own, why, supported, others_may_repeat=True)
    mine = notes.get(result.party, Note())
    if not is_local and (
        others := [name for name, note in notes.items() if note.skipped not in (b"", mine.skipped)]
    ):
        why = f"{listing(others)} skipped tables, columns or rows, which its own report names"
        skipped.append(Skipped(None, None, why))
    return skipped


def left_out(
    own: Loaded, why: str, supported: Set[str] = frozenset(), others_may_repeat: bool = False
) -> Iterator[Skipped]:
    """What this party could compare, and cannot with only the `supported` features."""
    description, missing = own.description, own.sets.features.keys() - supported
    is_keyless = not all(description.table_keys.values() or [description.key])
    if COPIES in missing and (own.sets.distinct.duplicates or (is_keyless and others_may_repeat)):
        yield Skipped(None, None, f"how often each row is repeated, since {why}")
    if TABLES in missing:
        yield from (Skipped(table, None, why) for table in description.later_tables)


def unlike_repeats(result: Result, notes: Mapping[str, Note]) -> Iterator[Skipped]:
    """Where the round did not count copies, the notes still tell whether they differ."""
    if COPIES not in result._outcome.supported and len({n.repeats for n in notes.values()}) > 1:
        names = listing([name for name, note in notes.items() if note.repeats])
        why = f"how often each item is repeated, which differs (there are repeats in {names})"
        yield Skipped(None, None, f"{why}; give every party --duplicates count, or ignore")


def warn_of(source: str, skipped: Sequence[Skipped], warn: Warn) -> None:
    """One warning for each reason."""
    places = defaultdict[str, list[str]](list)
    for each in skipped:
        places[each.why] += [".".join(filter(None, (each.table, each.column)))] * bool(each.table)
    for why, names in places.items():
        where = f" in {source}: {printable(listing(names, most=_NAMES_SHOWN))}" if names else ""
        warn(f"not compared{where}: {why}")
