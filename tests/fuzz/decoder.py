"""Any bytes as a frame of any kind, as a chunk's text, and as a stored sketch."""

import zlib

from party_client.meeting.gossip.messages import MESSAGE
from setrelay.algebra.sketch import Sketch
from setrelay.errors import InputError, ProtocolError
from setrelay.protocol import codec, packing
from setrelay.protocol.messages import FROM_PARTY, FROM_RELAY, Call, Have, Terms, Watch, Watched
from tests.fuzz.scenes import SCENES, recording


def seeds():
    for number in range(len(SCENES)):
        yield from recording(number)
    watch = Watch(name="a", session=bytes(16), terms=Terms(parties=1), follows="b")
    call = Call(id=1, round=1, parties=2, quorum=2)
    yield from map(codec.encode, (watch, Have(digest=bytes(16), after=1), Watched(others=1), call))
    yield b" ab\n!c\x10n\n"
    for capacity in (0, 1, 16):
        yield Sketch.of(range(capacity), capacity).to_bytes()[:-4]


def check(data):
    _check_frame(FROM_PARTY, data)
    _check_frame(FROM_RELAY, data)
    _check_frame(MESSAGE, data)
    _check_packing(data)
    _check_sketch(data)
    # Hardly any input would get past the checksum without help.
    _check_sketch(data + zlib.crc32(data).to_bytes(4, "little"))


def _check_frame(kind, frame):
    try:
        message = codec.decode(kind, frame)
    except ProtocolError as error:
        assert error.cause.isprintable()
    else:
        # The relay stores what it accepts, and must be able to read that back.
        stored = codec.encode(message)
        assert codec.encode(codec.decode(kind, stored)) == stored


def _check_packing(data):
    """As the text inside a chunk, which few inputs would reach through the compression."""
    for columns in (1, 2):
        try:
            count = data.count(b"\n") // columns or 1
            items = list(packing.unpack(packing.zstd.compress(data, 1), count, columns, 1000))
        except ValueError:
            continue
        assert len(items) == count and sum(map(len, items)) <= 1000
        columns, again = packing.pack(items)
        assert list(packing.unpack(again, count, columns, 1000)) == items


def _check_sketch(data):
    try:
        sketch = Sketch.from_bytes(data)
    except InputError:
        return
    assert sketch.to_bytes() == data
