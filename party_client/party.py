"""A party as a state machine: the relay's frames in, its own frames out."""

from collections.abc import Iterator
from dataclasses import replace

from party_client.index import Index, Indexer
from party_client.receipt import Receipt
from party_client.result import Result, Traffic, after_sending
from party_client.seat import Seat
from party_client.sketching import answer, opening
from shared import codec
from shared import messages as m
from shared.errors import LimitExceeded, ProtocolError
from shared.keys import first_salt


class Party:
    """It sketches when it is made. Each connection begins with `hello` and ends with a `result`."""

    def __init__(self, seat: Seat, items: Indexer, session: bytes) -> None:
        self.seat = seat
        self.welcome: m.Welcome | None = None
        self.status: m.Status | None = None
        self.result: Result | None = None
        self._items = items
        self._session = session
        self._salt = seat.mix(first_salt(seat.group))
        self._first_opening = self._opening(0)
        self._declines = items.latest.excluded is not None
        self._receipt: Receipt | None = None
        self._traffic = Traffic()
        self._round_trips = 0

    def hello(self) -> bytes:
        """Begin a connection. The relay repeats whatever an earlier one left unfinished."""
        seat = self.seat
        self.welcome = self.status = self._receipt = None
        self._salt = seat.mix(first_salt(seat.group))
        self._round_trips += 1
        hello = m.Hello(
            name=seat.name,
            session=self._session,
            timeout=seat.timeout,
            terms=seat.terms,
            roster=seat.roster,
            opening=self._first_opening,
            declines=self._declines or None,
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
            case m.Failure():
                raise message.error()
            case m.Welcome():
                self.welcome = message
            case _ if self.welcome is None:
                raise ProtocolError("the relay did not begin with a welcome")
            case m.Status():
                self.status = message
            case m.Resalt():
                self._salt, self._receipt = self.seat.mix(message.salt), None
                self._round_trips += 1
                yield self._opening(message.attempt)
            case m.Ask():
                self._round_trips += 1
                index = self._current_index()
                yield from (answer(index.keys, q, index.kept) for q in message.questions)
            case m.Broadcast():
                self._receipt = Receipt(message, self.seat, self._current_index(), self.welcome)
                yield from self._decline(self._receipt)
            case _ if self._receipt is None:
                raise ProtocolError(f"the relay sent '{message.type}' before the result")
            case m.Rows():
                self._receipt.add_rows(message)
                yield from self._decline(self._receipt)
            case m.Fetch():
                yield from self._upload(message, self._receipt, self.welcome)
            case m.Parcel():
                self._receipt.add_items(message)
            case m.Verified():
                self.result = Result(
                    group=self.seat.group,
                    round=self.welcome.round,
                    party=self.seat.name,
                    bytes=self._traffic,
                    round_trips=self._round_trips,
                    _outcome=self._receipt.verify(message.digest),
                )

    def _current_index(self) -> Index:
        return self._items.under(self._salt)

    def _opening(self, attempt: int) -> m.Opening:
        index = self._current_index()
        return opening(index.keys, index.digest, self.seat.terms.capacity, attempt, index.kept)

    def _decline(self, receipt: Receipt) -> Iterator[m.Decline]:
        if self._declines and receipt.has_all_rows:
            yield m.Decline.of(receipt.epoch, receipt.excluded[0])

    def _upload(self, fetch: m.Fetch, receipt: Receipt, limits: m.Welcome) -> Iterator[m.Parcel]:
        held = self._current_index().items(receipt.held_keys(fetch.rows))
        items, hashes = self.seat.wrap(held, self._current_index())
        largest = int(items.lengths.max())
        if largest > limits.max_item:
            raise LimitExceeded(
                f"an item of {largest:,} bytes is over the relay's limit of {limits.max_item:,}",
                "Its operator can raise --max-item.",
            )
        return m.Parcel.split(receipt.epoch, fetch.rows, items, hashes)
