"""What a party tells the others about its source, beside its set."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import msgpack

from party_client.result.result import Result
from party_client.run.reading import Loaded, keys_in_words
from party_client.settle.topology import Topology
from party_client.sources.replication import Replication
from setrelay.errors import ProtocolError, Refused
from setrelay.text import listing, printable

_HASH_BYTES = 8
# A database can have 500 tables. Two names for it share all, so a few are enough.
_MOST_FINGERPRINTS = 4


@dataclass(frozen=True)
class Note:
    """One party's note. Each hash is empty if there is nothing to hash.

    `keys` is the hash of its tables' keys, if it offers to read rows by them again.
    """

    fingerprints: Sequence[bytes] = field(default_factory=list)
    repeats: bytes = b""
    skipped: bytes = b""
    later_tables: bytes = b""
    hides_rows: bool = False
    is_view: bool = False
    keys: bytes = b""
    logs: list[Any] = field(default_factory=list)
    is_written: bool = False

    @property
    def replication(self) -> Replication:
        """Without positions, so that a rerun has the same note."""
        return Replication.unpacked(self.logs)

    @classmethod
    def of(
        cls, own: Loaded, fingerprints: Iterable[str], rechecks: bool, is_written: bool
    ) -> "Note":
        description, distinct = own.description, own.sets.distinct
        logs = description.replication.without_positions().packed()

        short = partial(_short, distinct.salt)
        skipped = sorted((each.table or "", each.column or "") for each in description.skipped)
        return cls(
            some_hashes(fingerprints, distinct.salt),
            short(distinct.repeats_digest.hex()) if distinct.duplicates else b"",
            short(skipped) if skipped else b"",
            short(description.later_tables) if description.later_tables else b"",
            description.hides_rows,
            description.is_view,
            short(keys_in_words(description, own.key)) if rechecks or logs else b"",
            logs,
            is_written and bool(logs),
        )

    def to_bytes(self) -> bytes:
        """A list of the fields, less the empty ones at its end."""
        values = list(vars(self).values())
        while values and not values[-1]:
            values.pop()
        return bytes(msgpack.packb(values))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Note":
        """Fields beyond those that are known are for later releases."""
        defaults = list(vars(cls()).values())
        try:
            values: list[Any] = msgpack.unpackb(data)[: len(defaults)]
            is_valid = all(type(a) is type(b) for a, b in zip(values, defaults, strict=False))
            if is_valid and all(type(each) is bytes for each in cls(*values).fingerprints):
                Replication.unpacked(cls(*values).logs)
                return cls(*values)
        except (ValueError, TypeError, KeyError):
            pass
        raise ProtocolError("another party's note is not valid", "Nothing was written.")


def some_hashes(fingerprints: Iterable[str], salt: bytes) -> list[bytes]:
    """A source's fingerprints, as other parties are told them."""
    return sorted(_short(salt, each) for each in fingerprints)[:_MOST_FINGERPRINTS]


def _short(salt: bytes, value: object) -> bytes:
    text = json.dumps(value, sort_keys=True).encode()
    return hashlib.blake2b(text, key=salt, digest_size=_HASH_BYTES).digest()


def notes_of(result: Result) -> dict[str, Note]:
    """By party. A released party sends none, and a released relay or gossip carries none."""
    return {name: Note.from_bytes(note) for name, note in result._outcome.notes.items()}


def topology_of(notes: Mapping[str, Note]) -> Topology:
    return Topology({name: note.replication for name, note in notes.items()})


def can_settle(result: Result, notes: Mapping[str, Note]) -> bool:
    """Whether every party will read rows again by the same keys."""
    keys = {notes[name].keys if name in notes else b"" for name in result.parties}
    return len(keys) == 1 and b"" not in keys


def refuse_one_source_twice(fingerprints: Mapping[str, Sequence[bytes]]) -> None:
    """Or it would be equal to itself, and have two votes."""
    owners: dict[bytes, str] = {}
    for name, own in fingerprints.items():
        for fingerprint in own:
            if (first := owners.setdefault(fingerprint, name)) != name:
                raise Refused(
                    f"the parties {printable(first)} and {printable(name)} have the same source",
                    "Nothing was written. Give each party a copy of its own.",
                )


def refuse_other_tables(notes: Mapping[str, Note], own: Loaded) -> None:
    """The relay compares the names and columns only of the tables that released parties list."""
    if len({note.later_tables for note in notes.values()}) > 1:
        here = printable(listing(names)) if (names := [*own.description.later_tables]) else "none"
        raise Refused(
            "the parties disagree on the tables that are named like part of a virtual table: "
            f"{own.source.name} has {here}",
            "Give every party those tables with the same columns, or use --exclude-table.",
        )
