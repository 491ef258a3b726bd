"""A series of rounds among the same parties, and messages from each of them to all."""

import asyncio
import contextlib
import copy
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import msgpack

from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.base import Acknowledgement, Meeting, Offer
from party_client.result.result import Result, Traffic
from setrelay.errors import ProtocolError, SetRelayError, TimedOut, Unavailable
from setrelay.protocol.terms import STEP
from setrelay.text import printable

T = TypeVar("T")

_PIECE_BYTES = 1 << 20
_FAILED = "failed"


class OutOfStep(ProtocolError):
    """The error for parties that are at different points, as after one has restarted."""


class PartyFailed(SetRelayError):
    """The error for another party that has left with an error of its own."""


class Exchange:
    """Brings together the `parties`, of which those named `own` are in this process.

    Between processes, a message is an item that only its sender has, so any relay can carry it.
    `traffic` is that of the messages.
    """

    def __init__(self, meeting: Meeting, own: Sequence[str], parties: Sequence[str] = ()) -> None:
        self._meeting, self.own, self.parties = meeting, list(own), sorted(parties)
        self.is_local = len(own) > 1
        self.traffic = Traffic()

    def meet(
        self, offers: Sequence[Offer], then: Callable[[Sequence[Result], Acknowledgement], T]
    ) -> T:
        """A round with no bound on its difference. `then` is called before it is acknowledged."""
        meeting = copy.copy(self._meeting)
        present = [each.name for each in offers] if self.is_local else self.parties
        meeting.membership = meeting.membership.among(present, self.is_local)

        async def round_() -> T:
            async with meeting.meet(offers, lambda text: None, ack := Acknowledgement()) as results:
                return await asyncio.to_thread(then, results, ack)

        return asyncio.run(round_())

    def share(self, step: str, own: Sequence[Any], tolerant: bool = False) -> dict[str, Any]:
        """Each party's message for this `step`. If `tolerant`, those that fail are left behind."""
        if self.is_local:
            return dict(zip(self.own, own, strict=True))
        heard = self._gather([step, *own])
        for name, (said, content) in list(heard.items()):
            if said == _FAILED and not tolerant:
                cause = f"{printable(name)} has left with an error: {printable(str(content), 300)}"
                raise PartyFailed(cause, "See its own message.")
            if said == _FAILED:
                del heard[name]
                self.parties = sorted(heard)
            elif said != step:
                raise OutOfStep(f"{printable(name)} is out of step with this party", "Run again.")
        return {name: content for name, (_, content) in heard.items()}

    def leave(self, error: SetRelayError) -> None:
        """Tell the others, who would otherwise wait for this party until their timeout."""
        if not (self.is_local or isinstance(error, _SHARED_ERRORS)):
            with contextlib.suppress(SetRelayError):
                self._gather([_FAILED, error.cause])

    def _gather(self, message: list[Any]) -> dict[str, Any]:
        [name], data, nonce = self.own, msgpack.packb(message), os.urandom(8)
        starts = range(0, len(data), _PIECE_BYTES)
        items = [msgpack.packb([name, n, nonce, data[n : n + _PIECE_BYTES]]) for n in starts]
        index = LocalIndex(batches_of(items), self._meeting.membership.salt)
        result = self.meet([Offer(index, {STEP: "messages"})], lambda results, _: results[0])
        self.traffic += result.bytes
        pieces = defaultdict[str, dict[int, bytes]](dict, {name: {0: data}})
        try:
            for entry in result.missing:
                sender, start, _, piece = msgpack.unpackb(entry.item)
                if entry.holders != (sender,):
                    raise ValueError
                pieces[sender][start] = piece
            whole = (
                b"".join(map(pieces[n].__getitem__, sorted(pieces[n])))
                for n in sorted(result.parties)
            )
            pairs = [(step, content) for step, content in map(msgpack.unpackb, whole)]
        except (ValueError, TypeError):
            raise invalid_message() from None
        return dict(zip(sorted(result.parties), pairs, strict=True))


def invalid_message() -> ProtocolError:
    return ProtocolError("another party's message is not valid", "Check that party's version.")


_SHARED_ERRORS = (PartyFailed, ProtocolError, TimedOut, Unavailable)
