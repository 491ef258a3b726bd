"""The entries of a group's log.

They are stored, and relays of several releases may share a store. So an entry may gain a field that
an earlier relay can do without, and anything else needs a new version in its first byte.
"""

from typing import Literal

from pydantic import TypeAdapter

from setrelay.protocol import codec
from setrelay.protocol import messages as m
from setrelay.protocol.codec import Model, Numbers
from setrelay.protocol.delivery import Chunk, Packed, Parcel, Rows


class RoundEvent(Model):
    """The base of all events: a round's number, and the time."""

    round: int
    at: float


class PartyEvent(RoundEvent):
    """An event about one party."""

    name: str


class Joined(PartyEvent):
    """A party joins a round and takes the next label. The first one `opens` it."""

    type: Literal["joined"] = "joined"
    hello: m.Hello
    link: str
    opens: bool
    watchers: list[str] | None = None  # the group's watchers, if this opens a called round


class Returned(PartyEvent):
    """A party reconnects to its round."""

    type: Literal["returned"] = "returned"
    session: bytes
    timeout: float
    link: str
    features: dict[str, bytes] | None = None


class Disconnected(PartyEvent):
    """A party's connection closes. It stays a member of the round."""

    type: Literal["disconnected"] = "disconnected"


class Dropped(PartyEvent):
    """A party is removed from the round, and its set is forgotten."""

    type: Literal["dropped"] = "dropped"
    failure: m.Failure | None = None


class Closed(RoundEvent):
    """A quorum goes on without the others."""

    type: Literal["closed"] = "closed"


class Sketched(PartyEvent):
    """A party sends its opening under a new salt, or with other features."""

    type: Literal["sketched"] = "sketched"
    opening: m.Opening


class Asked(PartyEvent):
    """The relay asks a party a question."""

    type: Literal["asked"] = "asked"
    question: m.Question


class Answered(PartyEvent):
    """A party answers a question."""

    type: Literal["answered"] = "answered"
    answer: m.Answer


class Listed(RoundEvent):
    """Some rows of the result that the next `Resolved` completes."""

    type: Literal["listed"] = "listed"
    rows: Rows


class Resolved(RoundEvent):
    """The relay has found all the differences."""

    type: Literal["resolved"] = "resolved"
    broadcast: m.Broadcast


class Uploaded(RoundEvent):
    """A party uploads items, which the relay has checked and hashed."""

    type: Literal["uploaded"] = "uploaded"
    parcel: Parcel
    supplier: int | None = None
    order: Numbers | None = None  # the supplier's order, as positions in the parcel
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
    """The digests disagree, so the round starts again under a new salt."""

    type: Literal["resalted"] = "resalted"
    salt: bytes


class Reopened(RoundEvent):
    """The round starts again under the same salt, with these features in force."""

    type: Literal["reopened"] = "reopened"
    features: list[str]


class Finished(RoundEvent):
    """The digests agree, and `digest` is the union's."""

    type: Literal["finished"] = "finished"
    digest: bytes


class Acknowledged(PartyEvent):
    """A party has finished with the result."""

    type: Literal["acknowledged"] = "acknowledged"
    in_step: bool | None = None  # as in `Done`


class Ended(RoundEvent):
    """The round is forgotten: delivered, expired, abandoned or failed.

    This may be all that trimming leaves of the log, so it carries the group's `last_round`.
    """

    type: Literal["ended"] = "ended"
    last_round: int
    failure: m.Failure | None = None


class WatcherState(Model):
    """What the relay knows of one watcher."""

    name: str
    session: bytes
    link: str | None = None  # None once it has disconnected
    since: float  # when it connected, or else disconnected
    once: bool = False
    looks: bool = False
    follows: str | None = None
    newest: str | None = None
    digest: bytes | None = None
    features: dict[str, bytes] | None = None
    troubled: bool = False
    applied: bool | None = None  # whether its last round left it in step, if that is known
    heard: int = 0  # the group's `news` count when it last met the others
    call: m.Call | None = None


class WatchEvent(RoundEvent):
    """An event about the watchers. It belongs to no round."""

    round: int = 0


class Watching(WatchEvent):
    """A watcher connects."""

    type: Literal["watching"] = "watching"
    watch: m.Watch
    link: str


class Told(WatchEvent):
    """A watcher reports its set."""

    type: Literal["told"] = "told"
    name: str
    have: m.Have


class Unwatched(WatchEvent):
    """A watcher disconnects."""

    type: Literal["unwatched"] = "unwatched"
    name: str


class Called(WatchEvent):
    """The relay calls watchers to a round."""

    type: Literal["called"] = "called"
    names: list[str]
    call: m.Call


class Counted(WatchEvent):
    """A checkpoint of the watchers' state, so that the log before it can be trimmed."""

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
    | Reopened
    | Finished
    | Acknowledged
    | Ended
    | Watching
    | Told
    | Unwatched
    | Called
    | Counted
)
EVENT: TypeAdapter[Event] = codec.tagged_union(Event)

_WITH_WHOLE_SETS, _WITH_WATCHERS, _WITH_FEATURES = b"\x02", b"\x03", b"\x04"


def to_entry(event: Event) -> bytes:
    if isinstance(event, Reopened):
        return _WITH_FEATURES + codec.pack(event)
    if isinstance(event, WatchEvent):
        return _WITH_WATCHERS + codec.pack(event)
    if isinstance(event, Streamed) or (isinstance(event, Resolved) and event.broadcast.empty):
        return _WITH_WHOLE_SETS + codec.pack(event)
    return codec.encode(event)


def from_entry(entry: bytes) -> Event:
    if entry.startswith((_WITH_WHOLE_SETS, _WITH_WATCHERS, _WITH_FEATURES)):
        return codec.unpack(EVENT, memoryview(entry)[1:])
    return codec.decode(EVENT, entry)
