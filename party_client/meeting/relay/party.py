"""A party as a state machine: the relay's frames in, its own frames out."""

import math
from collections.abc import Iterator
from dataclasses import replace

from party_client.index.base import Index
from party_client.meeting.membership import Membership
from party_client.meeting.offer import Offer
from party_client.meeting.relay.notes import with_note
from party_client.meeting.relay.sketching import answer, opening
from party_client.meeting.relay.supplying import Supplier
from party_client.meeting.relay.verifier import NeedsKeys, Verifier
from party_client.result.result import Result, Traffic, after_sending
from setrelay.algebra.keys import Words, union_of
from setrelay.errors import ProtocolError, TimedOut, Unavailable
from setrelay.protocol import codec
from setrelay.protocol import messages as m
from setrelay.protocol.delivery import Chunk, Parcel, Rows

_LIGHT_ITEMS = 1 << 14


class Party:
    """One party's side of a round. It sketches its set when it is made.

    Each connection begins with `hello`, and the round ends with a `result`. Under a secret, it
    sends a proof of its set if it is given the time `now`.
    """

    def __init__(
        self,
        membership: Membership,
        offer: Offer,
        session: bytes,
        chunks: bool = True,
        now: float | None = None,
    ) -> None:
        self._until = None if now is None else math.ceil(now + membership.timeout)
        self.membership = membership
        self.welcome: m.Welcome | None = None
        self.status: m.Status | None = None
        self.result: Result | None = None
        self._offer, self._index = offer, offer.index
        self._features: frozenset[str] = frozenset()  # those in force
        self._index_features = self._features
        self._session = session
        self._salt = membership.salt
        self._first_opening = self._opening(0)
        self._declines = offer.index.excluded is not None
        self._verifier: Verifier | None = None
        self._traffic = Traffic()
        self._round_trips = 0
        self._chunks, self._needs_keys = chunks, False
        self._fetched: list[Words] = []
        self._replays: dict[int, bool] = {}

    @property
    def received(self) -> m.Resume | None:
        return self._verifier.so_far() if self._verifier else None

    @property
    def is_light(self) -> bool:
        """Whether it takes no more than milliseconds to hear a small frame."""
        index, terms = self._index, self.membership.terms
        differing = self._verifier.differing if self._verifier else 0
        is_plain = index.is_in_memory and not (
            terms.capacity or terms.secret or self._offer.features
        )
        return is_plain and index.size + differing <= _LIGHT_ITEMS

    def hello(self) -> bytes:
        """Begin a connection. The relay repeats whatever an earlier one left unfinished."""
        membership = self.membership
        self.welcome = self.status = None
        self._fetched = []
        self._round_trips += 1
        hello = m.Hello(
            name=membership.name,
            session=self._session,
            timeout=membership.timeout,
            terms=membership.terms,
            roster=membership.roster,
            opening=self._first_opening,
            declines=self._declines or None,
            chunks=self._chunks or None,
            keys=self._needs_keys or None,
            resume=self.received,
            call=membership.call,
            features=membership.feature_digests(self._offer.features),
        )
        return self.say(hello)

    def say(self, message: m.FromParty) -> bytes:
        frame = codec.encode(message)
        sketch = isinstance(message, m.Hello | m.Opening | m.Answer)
        self._traffic = after_sending(self._traffic, len(frame), sketch)
        return frame

    def hear(self, frame: bytes) -> Iterator[bytes]:
        """The replies to a frame, made as they are taken. Raises what the relay reports."""
        self._traffic = replace(self._traffic, received=self._traffic.received + len(frame))
        for reply in self._replies(codec.decode(m.FROM_RELAY, frame)):
            yield self.say(reply)

    def _replies(self, message: m.FromRelay) -> Iterator[m.FromParty]:
        match message:
            case m.Failure(code=TimedOut.code):
                # A misspelt group looks like nothing else.
                raise TimedOut(f"in group '{self.membership.group}': {message.cause}", message.hint)
            case m.Failure():
                raise message.error()
            case m.Welcome():
                self.welcome = message
                self._replays.setdefault(message.round, bool(message.replayed))
                if message.resumed and self._verifier:
                    yield from self._decline(self._verifier)
                else:
                    self._start_again(self.membership.salt, frozenset())
            case _ if self.welcome is None:
                raise ProtocolError("the relay did not begin with a welcome")
            case m.Watched() | m.Call():
                raise ProtocolError("the relay took this party for a watcher")
            case m.Status():
                self.status = message
            case m.Resalt():
                self._start_again(
                    self.membership.mix(message.salt), frozenset(message.features or ())
                )
                self._round_trips += 1
                yield self._opening(message.attempt)
            case m.Ask():
                self._round_trips += 1
                index = self._current_index()
                yield from (answer(index, question) for question in message.questions)
            case m.Broadcast():
                self._check_features(message)
                self._fetched = []
                self._verifier = Verifier(
                    message, self.membership, self._current_index(), self.welcome
                )
                yield from self._decline(self._verifier)
            case _ if self._verifier is None:
                raise ProtocolError(f"the relay sent '{message.type}' before the result")
            case Rows():
                try:
                    self._verifier.add_rows(message)
                except NeedsKeys:
                    if self._needs_keys:
                        raise ProtocolError("the relay did not send the keys") from None
                    self._needs_keys, self._verifier = True, None
                    raise Unavailable("the result has to be sent again, with its keys") from None
                yield from self._decline(self._verifier)
            case m.Fetch() | m.FetchAll():
                yield from self._upload(message, self._verifier, self.welcome)
            case Parcel() | Chunk():
                self._verifier.add_items(message)
            case m.Verified():
                self.result = Result(
                    group=self.membership.group,
                    round=self.welcome.round,
                    party=self.membership.name,
                    bytes=self._traffic,
                    round_trips=self._round_trips,
                    _outcome=self._verifier.verify(message.digest),
                    replayed=self._replays[self.welcome.round],
                )

    def _start_again(self, salt: bytes, features: frozenset[str]) -> None:
        if not features.issubset(self._offer.features):
            raise ProtocolError("the relay turned on a feature that this party does not support")
        self._salt, self._features, self._verifier = salt, features, None

    def _check_features(self, broadcast: m.Broadcast) -> None:
        """Require the features that this party opened with, and none left off that it needs."""
        own, supported = self._offer.features, set(broadcast.supported or ())
        needed = {name for name in supported if any(own.get(name, b""))}
        is_as_opened = set(broadcast.features or ()) == self._features
        if not (is_as_opened and needed <= self._features <= supported <= own.keys()):
            raise ProtocolError(
                "the relay's result was made with the wrong features",
                "Nothing was written. Check the relay.",
            )

    def _current_index(self) -> Index:
        if self._index_features != self._features:
            self._index = self._offer.index_with(self._features)
            self._index_features = self._features
        self._index = self._index.under(self._salt)
        return self._index

    def _opening(self, attempt: int) -> m.Opening:
        index, membership = self._current_index(), self.membership
        first = opening(index, membership.terms.capacity, attempt)
        features, proof = self._features, None
        if self._until is not None and (prover := membership.prover()):
            proof = prover.proof(membership.name, index.salt, index.digest, self._until, features)
        first = first.model_copy(update={"proof": proof, "features": sorted(features) or None})
        return with_note(first, self._offer.note, membership)

    def _decline(self, verifier: Verifier) -> Iterator[m.Decline]:
        if self._declines and verifier.has_all_rows:
            yield m.Decline(epoch=verifier.epoch, bits=codec.pack_mask(verifier.excluded[0]))

    def _upload(
        self, fetch: m.Fetch | m.FetchAll, verifier: Verifier, relay: m.Welcome
    ) -> Iterator[Parcel | Chunk]:
        supplier = Supplier(self.membership, self._current_index(), verifier.epoch, relay.max_item)
        if isinstance(fetch, m.FetchAll):
            if not verifier.has_empty_parties:
                raise ProtocolError("the relay asked for items that no party lacks")
            return supplier.whole_set(fetch.start)
        keys = verifier.held_keys(fetch.rows)
        if not relay.chunks:
            return supplier.parcels(fetch.rows, keys)
        self._fetched.append(keys)
        if fetch.more:
            return iter(())
        keys, self._fetched = union_of(*self._fetched), []
        return supplier.chunks(keys)
