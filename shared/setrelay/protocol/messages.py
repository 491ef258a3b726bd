"""What a party and the relay say to each other. docs/protocol.md is the specification."""

from typing import Annotated, Literal, Self

from pydantic import Field, TypeAdapter, model_validator

from setrelay import errors
from setrelay.algebra.keys import MAX_DEPTH
from setrelay.algebra.sketch import MAX_CAPACITY, Sketch
from setrelay.protocol.codec import Model, Numbers, Positions, WordArray, tagged_union
from setrelay.protocol.delivery import Chunk, Packed, Parcel, Rows
from setrelay.protocol.features import FeatureDigests, FeatureNames
from setrelay.protocol.fields import Block, Count, Name, Names, PartyCount, Text, Values

ROUTE = "/v1/round"
HEARTBEAT_SECONDS = 20
OPENING_POINTS = 17
OPENING_DEPTH = 8
MAX_ATTEMPTS = 4
MAX_TIMEOUT = 7 * 86400
MAX_POINTS = 1 << 12
MAX_ANSWER = 1 << 16
MAX_NOTE = 2048
MAX_SEALED_NOTE = MAX_NOTE + 40


Proof = Annotated[bytes, Field(max_length=64)]
Stage = Literal["gathering", "comparing", "fetching", "finished"]


class WireSketch(Model):
    """A sketch as it is sent."""

    size: Count
    values: Values

    @classmethod
    def of(cls, sketch: Sketch) -> Self:
        return cls(size=sketch.size, values=sketch.values)

    def sketch(self) -> Sketch:
        return Sketch(self.size, self.values)


class Terms(Model):
    """What all parties of a round must agree on."""

    parties: PartyCount
    capacity: Annotated[int, Field(ge=0, le=MAX_CAPACITY)] | None = None
    quorum: PartyCount | None = None
    secret: Block | None = None
    settings: dict[Name, Text] = Field(default_factory=dict)

    @property
    def opaque(self) -> bool:
        """Whether only parties can hash an item as it travels, so that its hash goes with it."""
        return self.secret is not None or "--normalize" in self.settings


class Opening(Model):
    """A party's first sketch under a salt and some `features`, with its note to the others."""

    type: Literal["opening"] = "opening"
    attempt: Count
    sketch: WireSketch
    digest: Block
    shard_sizes: bytes | None = None
    proof: Proof | None = None
    features: FeatureNames | None = None
    note: Annotated[bytes, Field(max_length=MAX_SEALED_NOTE)] | None = None
    note_tag: Block | None = None


class Resume(Model):
    """How much of a result a reconnecting party has already received."""

    round: Count
    epoch: Count
    rows: Count
    items: Count


class Hello(Model):
    """A party's first message: its name, its terms and its opening sketch."""

    type: Literal["hello"] = "hello"
    name: Name
    session: Block
    timeout: Annotated[float, Field(gt=0, le=MAX_TIMEOUT)]
    terms: Terms
    roster: Names | None = None
    opening: Opening
    declines: bool | None = None
    chunks: bool | None = None
    keys: bool | None = None  # asks for whole keys, which a party with `chunks` is not sent
    resume: Resume | None = None
    call: Count | None = None
    features: FeatureDigests | None = None


class Watch(Model):
    """A watcher's first message, sent in place of a hello. It then waits for calls to rounds."""

    type: Literal["watch"] = "watch"
    name: Name
    session: Block
    terms: Terms
    once: bool | None = None  # it stays for one round only
    looks: bool | None = None  # it gives its set to no one
    follows: Name | None = None  # the NAME of its --policy from:NAME
    newest: Name | None = None  # its --newest column


class Have(Model):
    """A watcher's report of its set."""

    type: Literal["have"] = "have"
    digest: Block | None = None  # None if it cannot take part in a round
    after: Count | None = None  # the last call that it has dealt with
    again: bool | None = None  # its last round failed, and it asks for another
    troubled: bool | None = None  # it left work undone
    features: FeatureDigests | None = None


class Watched(Model):
    """The relay's reply to `Watch`, with the number of other watchers."""

    type: Literal["watched"] = "watched"
    others: Count


class Call(Model):
    """The relay's request that a watcher join a round. With `look`, nobody writes."""

    type: Literal["call"] = "call"
    id: Count
    round: Count
    parties: PartyCount
    quorum: PartyCount | None = None
    timeout: Annotated[float, Field(gt=0, le=MAX_TIMEOUT)] | None = None
    look: bool | None = None


class Answer(Model):
    """A party's reply to the `Question` with this `id`."""

    type: Literal["answer"] = "answer"
    id: Count
    sizes: Numbers | None = None
    values: Values | None = None
    keys: WordArray | None = None


class Decline(Model):
    """A party's list of the rows whose items it does not want, as a zlib-compressed bitmap."""

    type: Literal["decline"] = "decline"
    epoch: Count
    bits: bytes


class Failure(Model):
    """An error as it is sent. In gossip, `party` names the party that the run cannot do without."""

    type: Literal["error"] = "error"
    code: Name
    cause: Text
    hint: Text
    party: Name | None = None

    @classmethod
    def of(cls, error: errors.SetRelayError) -> Self:
        return cls(code=error.code, cause=error.cause, hint=error.hint)

    def error(self) -> errors.SetRelayError:
        return errors.from_code(self.code, self.cause, self.hint)


class Overdue(Model):
    """A party's notice that its timeout has run out since it saw the round at `step`."""

    type: Literal["overdue"] = "overdue"
    step: Count


class Leave(Model):
    """A party's notice that it is leaving. With a `failure`, retrying would not help."""

    type: Literal["leave"] = "leave"
    failure: Failure | None = None


class Done(Model):
    """A party's acknowledgement that it has finished with the result."""

    type: Literal["done"] = "done"
    in_step: bool | None = None  # whether it has applied everything, if it knows


class Welcome(Model):
    """The relay's reply to `Hello`."""

    type: Literal["welcome"] = "welcome"
    round: Count
    max_item: Count
    max_transfer: Count
    chunks: bool | None = None
    resumed: bool | None = None
    replayed: bool | None = None


class Status(Model):
    """The relay's report of a round's stage, and of the parties that it is waiting for."""

    type: Literal["status"] = "status"
    stage: Stage
    step: Count
    present: Count
    awaited: Names


class Resalt(Model):
    """The relay's request for a new opening: under another salt, or with other `features`."""

    type: Literal["resalt"] = "resalt"
    attempt: Count
    salt: Block
    features: FeatureNames | None = None


class Question(Model):
    """A request for the shards' values at points [start, stop) or, if `stop` is 0, their keys."""

    id: Count
    depth: Annotated[int, Field(ge=0, le=MAX_DEPTH)]
    prefixes: Positions
    start: Count = 0
    stop: Annotated[int, Field(ge=0, le=MAX_POINTS)] = 0

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if int(self.prefixes[-1]) >> self.depth:
            raise ValueError("a prefix is too long for the depth")
        if self.stop and not 0 < (self.stop - self.start) * len(self.prefixes) <= MAX_ANSWER:
            raise ValueError(f"a question must ask for 1 to {MAX_ANSWER} values")
        return self


class Ask(Model):
    """A batch of the relay's questions to one party."""

    type: Literal["ask"] = "ask"
    questions: list[Question]


class Broadcast(Model):
    """The header of a round's result. `difference` rows follow it."""

    type: Literal["result"] = "result"
    epoch: Count
    parties: Names
    absent: Names
    difference: Count
    intersection: WireSketch | None = None
    owned_union: WireSketch | None = None
    empty: Names | None = None
    common: Count | None = None  # items that all but the `empty` parties hold; they get no rows
    proofs: list[Proof] | None = None
    notes: Packed | None = None  # for each party, its note followed by any tag
    features: FeatureNames | None = None  # those in force
    supported: FeatureNames | None = None  # those that all parties support

    @property
    def differing(self) -> int:
        return self.difference + (self.common or 0)


class Fetch(Model):
    """The relay's request for the items of some rows. With `more`, another request follows."""

    type: Literal["fetch"] = "fetch"
    rows: Positions
    more: bool | None = None


class FetchAll(Model):
    """The relay's request for a party's whole set, from the item at `start`."""

    type: Literal["fetch_all"] = "fetch_all"
    start: Count


class Verified(Model):
    """The relay's last message: all parties arrive at the union with this digest."""

    type: Literal["verified"] = "verified"
    digest: Block


FromParty = (
    Hello | Opening | Answer | Parcel | Chunk | Decline | Overdue | Leave | Done | Watch | Have
)
FromRelay = (
    Welcome
    | Status
    | Resalt
    | Ask
    | Broadcast
    | Rows
    | Fetch
    | FetchAll
    | Parcel
    | Chunk
    | Verified
    | Failure
    | Watched
    | Call
)

FROM_PARTY: TypeAdapter[FromParty] = tagged_union(FromParty)
FROM_RELAY: TypeAdapter[FromRelay] = tagged_union(FromRelay)
