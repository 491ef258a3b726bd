"""A summary on disk. One party's sketch is a summary of one, so there is a single format."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import TypeAdapter

from setrelay.algebra.keys import MAX_LABEL
from setrelay.algebra.named import NamedSummary
from setrelay.algebra.shards import overfull
from setrelay.algebra.sketch import shards_of, sketch_of
from setrelay.errors import CapacityExceeded, InputError, ProtocolError, Refused
from setrelay.protocol import codec
from setrelay.protocol.codec import Model, WordArray
from setrelay.protocol.fields import Name
from setrelay.protocol.messages import Terms, WireSketch
from setrelay.protocol.terms import check_agreement

MAX_BYTES = 8 << 20

_MAGIC = b"SRSM"
_VERSION = 1


class _Body(Model):
    """The msgpack map inside a sketch file."""

    group: Name
    terms: Terms
    names: list[Name]
    digests: bytes
    sketch: WireSketch
    owned: WordArray


@dataclass(frozen=True)
class SketchFile:
    """A sketch file's contents. The members' `digests` show whether a set has changed since."""

    group: str
    terms: Terms
    digests: Mapping[str, bytes]
    named: NamedSummary

    def to_bytes(self) -> bytes:
        named = self.named
        body = _Body(
            group=self.group,
            terms=self.terms,
            names=list(named.names),
            digests=b"".join(self.digests[name] for name in named.names),
            sketch=WireSketch.of(sketch_of(named.sketch)),
            owned=named.owned,
        )
        data = _MAGIC + bytes([_VERSION]) + codec.pack(body)
        return data + zlib.crc32(data).to_bytes(4, "little")

    @classmethod
    def from_bytes(cls, data: bytes, where: str) -> Self:
        if len(data) <= len(_MAGIC) or not data.startswith(_MAGIC):
            raise InputError(f"{where} is not a sketch file", "Make one with setrelay sketch.")
        if (version := data[len(_MAGIC)]) > _VERSION:
            raise InputError(f"{where} has format version {version}", "Upgrade setrelay.")
        damaged = InputError(f"{where} is damaged or cut short", "Copy it again, in binary mode.")
        if zlib.crc32(data[:-4]).to_bytes(4, "little") != data[-4:]:
            raise damaged
        try:
            body = codec.unpack(TypeAdapter(_Body), memoryview(data)[len(_MAGIC) + 1 : -4])
        except ProtocolError:
            raise damaged from None
        named = NamedSummary(body.names, shards_of(body.sketch.sketch()), body.owned)
        fits = len(body.owned) <= named.sketch.capacity == body.terms.capacity
        if not (fits and named.is_sound() and len(body.digests) == 16 * len(body.names)):
            raise damaged
        digests = np.frombuffer(body.digests, "V16").tolist()
        return cls(body.group, body.terms, dict(zip(body.names, digests, strict=True)), named)


def merge_files(files: Sequence[tuple[str, SketchFile]]) -> SketchFile:
    """Merge sketch files. Each is paired with the name to use for it in errors."""
    origin, first = files[0]
    digests: dict[str, bytes] = {}
    for where, file in files:
        if file.group != first.group:
            raise InputError(
                f"{where} is of the group '{file.group}', and {origin} of '{first.group}'",
                "Make every sketch with the same --group.",
            )
        try:
            check_agreement(file.terms, first.terms)
        except Refused as error:
            raise InputError(f"{where} does not fit {origin}: {error.cause}", error.hint) from None
        for name, digest in file.digests.items():
            if digests.setdefault(name, digest) != digest:
                raise InputError(
                    f"{where} has another set under the name '{name}'",
                    "Give each party its own --name, and sketch a set again if it has changed.",
                )
    if len(digests) > MAX_LABEL:
        raise InputError(f"a summary can have at most {MAX_LABEL:,} parties")
    try:
        named = NamedSummary.merge_all([file.named for _, file in files])
    except CapacityExceeded:
        hint = "Sketch every set again with a larger --capacity."
        raise overfull(first.named.sketch.capacity, hint) from None
    return SketchFile(first.group, first.terms, digests, named)
