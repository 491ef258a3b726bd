"""What neighbours say to each other. Either may speak first, and the same messages go both ways."""

from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from setrelay.protocol import messages as m
from setrelay.protocol.codec import Model, Numbers, Positions, WordArray, tagged_union
from setrelay.protocol.delivery import Chunk, Parcel
from setrelay.protocol.fields import Block, Count, Name, Values

ROUTE = "/v1/gossip"
MAX_LEVEL = 18

Bitmap = Annotated[bytes, Field(max_length=128)]


class WireRumour(Model):
    """A `Rumour` as it is sent."""

    terms: m.Terms
    names: list[Name]
    starts: WordArray
    sizes: Numbers
    values: Values
    owned: WordArray
    overfull: bool = False


class WireBallot(Model):
    """A `Ballot` as it is sent."""

    run: Block
    digest: Block | None = None
    voted: Bitmap
    done: Bitmap
    voted_at: Annotated[int, Field(ge=0)]


class State(Model):
    """A node's state. It includes the `rumour` only if the neighbour may not have it."""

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
    """A request for the items of some rows, to a neighbour without chunks."""

    type: Literal["want"] = "want"
    run: Block
    rows: Positions


class WantChunk(Model):
    """A request for the next chunk of the rows in `bits`, or else of the previous request's."""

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
MESSAGE: TypeAdapter[Message] = tagged_union(Message)
