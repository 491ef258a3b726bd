"""Works out what to send to a party from the round's state.

Nothing is queued: a new connection starts from nothing and is sent all that it needs, and a
slow one costs no memory.
"""

from collections.abc import Iterator

import numpy as np

from relay_server.rounds.progress import Progress
from relay_server.rounds.transfer import Suppliers
from relay_server.state.round import Member, Round
from setrelay.algebra.holdings import Holdings, row_width
from setrelay.algebra.keys import Mask, split_owners
from setrelay.protocol import messages as m
from setrelay.protocol.codec import MAX_NUMBERS, unpack_mask
from setrelay.protocol.delivery import Held, Rows
from setrelay.protocol.limits import Limits

_QUESTIONS_PER_ASK = 256
_STATUSES_PER_TICK = 32


class Outbound:
    """Tracks what one connection has been sent, and generates the messages still due."""

    def __init__(self, limits: Limits, hello: m.Hello) -> None:
        self._limits = limits
        self._hello = hello
        self._welcomed = False
        self._status: m.Status | None = None
        self._ticks = 0
        self._reopenings = 0
        self._next_question = 0
        self._begin_epoch(0)

    def _begin_epoch(self, epoch: int) -> None:
        self._epoch = epoch
        self._had: m.Resume | None = None
        self._result: Iterator[m.FromRelay] | None = None
        self._delivery: Iterator[m.FromRelay | None] | None = None
        self._unwanted: Mask | None = None
        self._fetched: Mask | None = None
        self._suppliers_sent: Suppliers | None = None
        self._streaming = False

    def decline(self, round_: Round, message: m.Decline) -> None:
        """Note the rows that the party declines. Only this link needs them, so none is stored."""
        if round_.broadcast and message.epoch == round_.epoch == self._epoch:
            self._unwanted = unpack_mask(message.bits, round_.broadcast.difference)

    def repeat_status(self) -> None:
        self._status = None

    def messages(self, progress: Progress, member: Member, tick: bool) -> Iterator[m.FromRelay]:
        """The messages due. The caller may stop after any, and call again later.

        A change of stage is reported at once, and other progress only on a `tick`: in a large
        round on fewer of them, or the reports would grow with the square of its size.
        """
        round_, limits = progress.round, self._limits
        if not self._welcomed:
            self._welcomed = True
            yield m.Welcome(
                round=round_.number,
                max_item=limits.max_item,
                max_transfer=limits.max_transfer,
                chunks=self._hello.chunks,
                resumed=self._resume(round_, member) or None,
                replayed=_is_replay(round_, member) or None,
            )
        status, sent = progress.status, self._status
        self._ticks += tick
        due = tick and self._ticks * _STATUSES_PER_TICK >= len(round_.members)
        if sent is None or sent.stage != status.stage or (due and sent != status):
            self._status, self._ticks = status, 0
            yield status
        if self._epoch != round_.epoch:
            self._begin_epoch(round_.epoch)
        # A party that was never asked to open again needs no word of features that came and went.
        if self._reopenings != round_.reopenings and (self._reopenings or not round_.is_as_opened):
            self._reopenings, features = round_.reopenings, sorted(round_.features)
            yield m.Resalt(attempt=round_.attempt, salt=round_.salt, features=features or None)
        if round_.broadcast is None:
            yield from self._questions(member)
            return

        # No `yield from`, since it would close these iterators when the caller stops.
        self._result = self._result or self._rows(progress, member)
        while message := next(self._result, None):
            yield message
        if not round_.finished:
            yield from self._fetches(progress.suppliers, progress.label(member.name))
            if progress.streamer == member.name and not self._streaming:
                self._streaming = True
                yield m.FetchAll(start=round_.stream_of(member).count)
            return
        if self._hello.declines and self._unwanted is None:
            return
        self._delivery = self._delivery or self._items(progress, member.name)
        while message := next(self._delivery, None):
            yield message

    def _rows(self, progress: Progress, member: Member) -> Iterator[m.FromRelay]:
        round_, hello, label = progress.round, self._hello, progress.label(member.name)
        assert round_.broadcast
        if self._had is None:
            yield round_.broadcast
        skip, width = self._had.rows if self._had else 0, row_width(len(round_.members))
        # A party that gets a whole set needs the keys to tell which of those items are the rows'.
        gets_all = member.name in (round_.broadcast.empty or ())
        for rows in round_.rows:
            assert rows.owned is not None
            if (skip := skip - len(rows.owned)) >= 0:
                continue
            if round_.terms.capacity is not None:  # the keys travel inside the two sketches
                yield Rows(holders=rows.holders)
            elif hello.keys or hello.declines or gets_all or not hello.chunks:
                yield rows
            else:
                holdings = Holdings(split_owners(rows.owned)[0], rows.bits(width))
                own = holdings.keys[holdings.held_by(label)]
                held = Held.of(own, member.size) if len(own) else None
                yield Rows(holders=rows.holders, held=held)

    def _items(self, progress: Progress, name: str) -> Iterator[m.FromRelay | None]:
        assert progress.transfer and progress.delivery and progress.round.finished
        wanted = progress.transfer.rows_for(name)
        if self._unwanted is not None:
            wanted &= ~self._unwanted
        if self._hello.chunks:
            yield from progress.delivery.chunks(name, wanted, self._had.items if self._had else 0)
        else:
            yield from progress.delivery.parcels(wanted)
        yield m.Verified(digest=progress.round.finished.digest)

    def _resume(self, round_: Round, member: Member) -> bool:
        """Resume the result where the party's last connection left off. Returns whether it can."""
        had = self._hello.resume if self._hello.chunks else None
        # A `resume` that it already sent on joining refers to a store that has since been lost.
        if not (had and round_.broadcast) or had == member.hello.resume:
            return False
        if (had.round, had.epoch) == (round_.number, round_.epoch):
            self._begin_epoch(round_.epoch)
            self._had, self._reopenings = had, round_.reopenings
        return self._had is not None

    def _questions(self, member: Member) -> Iterator[m.Ask]:
        due = [q for q in member.pending.values() if q.id >= self._next_question]
        for first in range(0, len(due), _QUESTIONS_PER_ASK):
            questions = due[first : first + _QUESTIONS_PER_ASK]
            self._next_question = questions[-1].id + 1
            yield m.Ask(questions=questions)

    def _fetches(self, suppliers: Suppliers, label: int) -> Iterator[m.Fetch]:
        if suppliers is self._suppliers_sent or not suppliers.owing[label]:
            return
        owed = suppliers.labels == label
        if self._fetched is None:
            self._fetched = np.zeros_like(owed)
        due = np.flatnonzero(owed & ~self._fetched).astype(np.uint64)
        for first in range(0, len(due), MAX_NUMBERS):
            rows = due[first : first + MAX_NUMBERS]
            self._fetched[rows] = True
            more = self._hello.chunks and first + MAX_NUMBERS < len(due)
            yield m.Fetch(rows=rows, more=more or None)
        self._suppliers_sent = suppliers


def _is_replay(round_: Round, member: Member) -> bool:
    is_rerun = member.session != member.hello.session
    return bool(is_rerun and round_.finished and round_.finished.at <= member.since)
