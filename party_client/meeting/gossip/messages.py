"""What neighbours say to each other. Either may speak first, and the same messages go both ways."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field, TypeAdapter

from setrelay.protocol import messages as m
from setrelay.protocol.codec import Model, Numbers, Positions, WordArray
from setrelay.protocol.delivery import Chunk, Parcel
from setrelay.protocol.fields import Block, Count, Name, Values

ROUTE = "/v1/gossip"
MAX_LEVEL = 18

Bitmap = Annotated[bytes, Field(max_length=128)]


class WireRumour(Model):
    terms: m.Terms
    names: list[Name]
    starts: WordArray
    sizes: Numbers
    values: Values
    owned: WordArray
    overfull: bool = False


class WireBallot(Model):
    run: Block
    digest: Block | None = None
    voted: Bitmap
    done: Bitmap
    voted_at: Annotated[int, Field(ge=0)]


class State(Model):
    """Where a node stands. It has a `rumour` only if that may be news to the neighbour."""

    type: Literal["state"] = "state"
    attempt: Annotated[int, Field(ge=0, lt=m.MAX_ATTEMPTS)]
    level: Annotated[int, Field(ge=0, le=MAX_LEVEL)]
    resets: Count
    pull: bool
    rumour: WireRumour | None = None
    ballot: WireBallot | None = None
    headway: Count | None = None
    chunks: bool | None = None


class Want(Model):
    type: Literal["want"] = "want"
    run: Block
    rows: Positions


class WantChunk(Model):
    """Asks for the next of the rows whose `bits` are set, or else were in the last on this link."""

    type: Literal["want_chunk"] = "want_chunk"
    run: Block
    bits: bytes | None = None


class Supply(Model):
    """Some of the wanted items, or none if the node has none of them."""

    type: Literal["supply"] = "supply"
    run: Block
    parcel: Parcel | None = None
    chunk: Chunk | None = None


Message = State | Want | WantChunk | Supply | m.Failure
MESSAGE: TypeAdapter[Message] = TypeAdapter(
    Annotated[Message, Field(discriminator="type")], config=ConfigDict(defer_build=True)
)
