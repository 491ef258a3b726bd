"""The entries of a group's log.

They are stored, and relays of several releases may share a store. So an entry may gain a field that
an earlier relay can do without, and anything else needs a new version in its first byte.
"""

from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from setrelay.protocol import codec
from setrelay.protocol import messages as m
from setrelay.protocol.codec import Model, Numbers
from setrelay.protocol.delivery import Chunk, Packed, Parcel, Rows


class RoundEvent(Model):
    round: int
    at: float


class PartyEvent(RoundEvent):
    name: str


class Joined(PartyEvent):
    """A party takes the next label. The first to join a round `opens` it.

    If the relay called that round, the opening names all the group's `watchers`.
    """

    type: Literal["joined"] = "joined"
    hello: m.Hello
    link: str
    opens: bool
    watchers: list[str] | None = None


class Returned(PartyEvent):
    type: Literal["returned"] = "returned"
    session: bytes
    timeout: float
    link: str


class Disconnected(PartyEvent):
    """The party's connection is gone. It keeps its seat."""

    type: Literal["disconnected"] = "disconnected"


class Dropped(PartyEvent):
    """The party loses its seat, and the round forgets its set."""

    type: Literal["dropped"] = "dropped"
    failure: m.Failure | None = None


class Closed(RoundEvent):
    """A quorum goes on without the others."""

    type: Literal["closed"] = "closed"


class Sketched(PartyEvent):
    type: Literal["sketched"] = "sketched"
    opening: m.Opening


class Asked(PartyEvent):
    type: Literal["asked"] = "asked"
    question: m.Question


class Answered(PartyEvent):
    type: Literal["answered"] = "answered"
    answer: m.Answer


class Listed(RoundEvent):
    """Some rows of the result that the next `Resolved` completes."""

    type: Literal["listed"] = "listed"
    rows: Rows


class Resolved(RoundEvent):
    type: Literal["resolved"] = "resolved"
    broadcast: m.Broadcast


class Uploaded(RoundEvent):
    """Checked items, with their hashes. `order` is their `supplier`'s, as places in the parcel."""

    type: Literal["uploaded"] = "uploaded"
    parcel: Parcel
    supplier: int | None = None
    order: Numbers | None = None
    spellings: Packed | None = None

    @property
    def size(self) -> int:
        return len(self.parcel.data) + (len(self.spellings.data) if self.spellings else 0)


class Streamed(PartyEvent):
    """The next part of a party's whole set, for the parties that have nothing."""

    type: Literal["streamed"] = "streamed"
    chunk: Chunk
    size: int
    digest: bytes


class Resalted(RoundEvent):
    type: Literal["resalted"] = "resalted"
    salt: bytes


class Finished(RoundEvent):
    """The digests agree, and `digest` is the union's."""

    type: Literal["finished"] = "finished"
    digest: bytes


class Acknowledged(PartyEvent):
    type: Literal["acknowledged"] = "acknowledged"


class Ended(RoundEvent):
    """The round is forgotten: delivered, expired, abandoned or failed.

    This may be all that trimming leaves of the log, so it carries the group's `last_round`.
    """

    type: Literal["ended"] = "ended"
    last_round: int
    failure: m.Failure | None = None


class WatcherState(Model):
    """`heard` is the group's count of news when this one last met the others.

    It has no `link` once it has gone, and `since` is then the time at which it went.
    """

    name: str
    session: bytes
    link: str | None = None
    since: float
    once: bool = False
    looks: bool = False
    follows: str | None = None
    newest: str | None = None
    digest: bytes | None = None
    troubled: bool = False
    heard: int = 0
    call: m.Call | None = None


class WatchEvent(RoundEvent):
    round: int = 0


class Watching(WatchEvent):
    type: Literal["watching"] = "watching"
    watch: m.Watch
    link: str


class Told(WatchEvent):
    type: Literal["told"] = "told"
    name: str
    have: m.Have


class Unwatched(WatchEvent):
    type: Literal["unwatched"] = "unwatched"
    name: str


class Called(WatchEvent):
    type: Literal["called"] = "called"
    names: list[str]
    call: m.Call


class Counted(WatchEvent):
    """All that is known of the watchers, so that the log before it can be trimmed."""

    type: Literal["counted"] = "counted"
    last_round: int
    terms: m.Terms | None = None
    news: int
    last_call: int
    busy_since: float
    watchers: list[WatcherState]


Event = (
    Joined
    | Returned
    | Disconnected
    | Dropped
    | Closed
    | Sketched
    | Asked
    | Answered
    | Listed
    | Resolved
    | Uploaded
    | Streamed
    | Resalted
    | Finished
    | Acknowledged
    | Ended
    | Watching
    | Told
    | Unwatched
    | Called
    | Counted
)
EVENT: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="type")])

_WITH_WHOLE_SETS, _WITH_WATCHERS = b"\x02", b"\x03"


def to_entry(event: Event) -> bytes:
    if isinstance(event, WatchEvent):
        return _WITH_WATCHERS + codec.pack(event)
    if isinstance(event, Streamed) or (isinstance(event, Resolved) and event.broadcast.empty):
        return _WITH_WHOLE_SETS + codec.pack(event)
    return codec.encode(event)


def from_entry(entry: bytes) -> Event:
    if entry.startswith((_WITH_WHOLE_SETS, _WITH_WATCHERS)):
        return codec.unpack(EVENT, memoryview(entry)[1:])
    return codec.decode(EVENT, entry)
