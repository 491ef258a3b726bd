"""Frames and the arrays inside them: a version byte, then one msgpack map."""

import zlib
from collections.abc import Iterator
from typing import Annotated, Any, TypeVar

import msgpack
import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationError,
)

from setrelay.algebra.items import CHUNK_BYTES
from setrelay.algebra.keys import Mask, Words, is_ascending
from setrelay.errors import ProtocolError
from setrelay.text import printable

VERSION = 1
MAX_FRAME = 64 << 20
MAX_NUMBERS = 1 << 16
MAX_ARRAY = 1024
_MAX_CONTAINERS = 4096

T = TypeVar("T")


class Model(BaseModel):
    """The base of all messages. It ignores unknown fields, so that later releases can add some."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)


def tagged_union(models: Any) -> TypeAdapter[Any]:
    """The decoder for a union of models that have different `type` tags."""
    union: Any = Annotated[models, Field(discriminator="type")]
    return TypeAdapter(union, config=ConfigDict(defer_build=True))


def pack(model: Model) -> bytes:
    body: bytes = msgpack.packb(model.model_dump(exclude_none=True))
    return body


def encode(model: Model) -> bytes:
    return bytes([VERSION]) + pack(model)


def some_frames(frames: Iterator[bytes]) -> tuple[list[bytes], bool]:
    """Take frames up to about CHUNK_BYTES. Also returns whether more may follow."""
    taken, size = [], 0
    for frame in frames:
        taken.append(frame)
        if (size := size + len(frame)) >= CHUNK_BYTES:
            return taken, True
    return taken, False


def decode(kind: TypeAdapter[T], frame: bytes) -> T:
    """The model in `frame`. Whatever the bytes, the only error is ProtocolError."""
    if frame[:1] != bytes([VERSION]):
        found = f"version {frame[0]}" if frame else "no version"
        raise ProtocolError(
            f"a message has {found} of the protocol, and this end speaks version {VERSION}",
            "Upgrade the older end.",
        )
    return unpack(kind, memoryview(frame)[1:])


def unpack(kind: TypeAdapter[T], body: memoryview) -> T:
    try:
        return kind.validate_python(_parse(body))
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        where = ".".join(map(str, first["loc"]))
        problem = printable(f"{where}: {first['msg']}" if where else first["msg"], 200)
        raise ProtocolError(f"a message is not valid: {problem}") from None


def _parse(body: memoryview) -> object:
    # A container costs one byte to send and dozens to hold, so their number is limited too.
    containers = 0

    def count(container: Any) -> Any:
        nonlocal containers
        containers += 1
        if containers > _MAX_CONTAINERS:
            raise ValueError(f"more than {_MAX_CONTAINERS} arrays and maps")
        return container

    def refuse(code: int, data: bytes) -> None:
        raise ValueError(f"extension type {code}")

    try:
        return msgpack.unpackb(
            body,
            max_array_len=MAX_ARRAY,
            max_map_len=32,
            max_str_len=1 << 16,
            max_ext_len=0,
            list_hook=count,
            object_hook=count,
            ext_hook=refuse,
        )
    except Exception as error:  # msgpack's failures share no narrower base
        problem = printable(str(error) or type(error).__name__, 200)
        raise ProtocolError(f"a message is not valid msgpack: {problem}") from None


def inflate(data: bytes, most: int) -> bytes:
    """One whole zlib stream of at most `most` bytes, or ValueError."""
    stream = zlib.decompressobj()
    try:
        raw = stream.decompress(data, most + 1)
    except zlib.error:
        raise ValueError("not a zlib stream") from None
    if len(raw) > most or not stream.eof or stream.unused_data:
        raise ValueError(f"not one whole zlib stream of at most {most} bytes")
    return raw


def _bytes(value: object) -> bytes:
    if not isinstance(value, bytes):
        raise ValueError("expected a msgpack bin")
    return value


def _read_words(value: object) -> Words:
    if isinstance(value, np.ndarray):
        return value
    return np.frombuffer(_bytes(value), "<u8").astype(np.uint64, copy=False)


def _read_numbers(value: object) -> Words:
    if isinstance(value, np.ndarray):
        return value
    return np.frombuffer(inflate(_bytes(value), 4 * MAX_NUMBERS), "<u4").astype(np.uint64)


def _read_positions(value: object) -> Words:
    if isinstance(value, np.ndarray):
        return value
    positions = np.cumsum(_read_numbers(value))
    if not len(positions) or not is_ascending(positions):
        raise ValueError("expected at least one position, and none twice")
    return positions


def _write_words(words: Words) -> bytes:
    return words.astype("<u8", copy=False).tobytes()


def _write_numbers(numbers: Words) -> bytes:
    return zlib.compress(numbers.astype("<u4").tobytes(), 4)


def _write_positions(positions: Words) -> bytes:
    return _write_numbers(np.diff(positions, prepend=np.uint64(0)))


WordArray = Annotated[Words, PlainValidator(_read_words), PlainSerializer(_write_words)]
Numbers = Annotated[Words, PlainValidator(_read_numbers), PlainSerializer(_write_numbers)]
Positions = Annotated[Words, PlainValidator(_read_positions), PlainSerializer(_write_positions)]


def pack_mask(mask: Mask) -> bytes:
    return zlib.compress(np.packbits(mask, bitorder="little").data)


def unpack_mask(bits: bytes, rows: int) -> Mask:
    try:
        packed = np.frombuffer(inflate(bits, (rows + 7) // 8), np.uint8)
    except ValueError as error:
        raise ProtocolError(f"the bits for the rows are not valid: {error}") from None
    return np.unpackbits(np.append(packed, np.uint8(0)), count=rows, bitorder="little") > 0
