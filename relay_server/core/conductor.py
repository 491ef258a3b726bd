"""The relay's own moves in a round: fold, ask, broadcast, verify. All the arithmetic is here."""

from collections import Counter
from collections.abc import Callable

from relay_server.core import events as ev
from relay_server.core.comparison import Fault, Mapper
from relay_server.core.exchange import Exchange
from relay_server.core.fold import BoundedFold, ShardedFold
from relay_server.core.group import Group
from relay_server.core.round import Round
from shared.errors import ProtocolError, SetRelayError
from shared.holdings import Holdings, row_width
from shared.limits import Limits
from shared.messages import MAX_ATTEMPTS, Broadcast, Rows, WireSketch
from shared.sketch import over_capacity


class Conductor:
    """Holds the working state of one epoch of a round. None of it needs to be stored."""

    def __init__(
        self, round_: Round, limits: Limits, mapper: Mapper, entropy: Callable[[int], bytes]
    ) -> None:
        self.epoch = round_.epoch
        self._limits = limits
        self._entropy = entropy
        self._exchange: Exchange | None = None
        parties, bounded = round_.terms.parties, round_.terms.capacity is not None
        self._fold = BoundedFold(parties) if bounded else ShardedFold(parties, limits, mapper)

    def exchange(self, round_: Round) -> Exchange | None:
        """The exchange, brought up to `round_`, which must be as stored."""
        if round_.broadcast is None:
            return None
        self._exchange = self._exchange or Exchange(round_)
        self._exchange.catch_up(round_)
        return self._exchange

    def next_events(self, group: Group, round_: Round, now: float) -> list[ev.Event]:
        try:
            if exchange := self.exchange(round_):
                return self._verify(round_, exchange, now) if exchange.complete else []
            return self._advance_fold(round_, now)
        except Fault as fault:
            return [round_.drop(fault.name, now, fault.error)]
        except SetRelayError as error:
            return [group.end(round_, now, error)]

    def _advance_fold(self, round_: Round, now: float) -> list[ev.Event]:
        fold, number = self._fold, round_.number
        questions = fold.advance(round_)
        self._limits.check("max_difference", len(fold.ledger.holdings))
        # A verdict waits for everyone: all must hear it, and none may stand on a stale set.
        if round_.stage == "comparing":
            if isinstance(fold, BoundedFold) and fold.overfull:
                raise over_capacity(round_.terms.capacity or 0)
            if len(fold.ledger.folded) == len(round_.members):
                return self._resolve(round_, now)
        return [ev.Asked(round=number, at=now, name=name, question=q) for name, q in questions]

    def _resolve(self, round_: Round, now: float) -> list[ev.Event]:
        fold, number = self._fold, round_.number
        wide = fold.ledger.holdings
        holdings = Holdings(wide.keys, wide.bits[:, : row_width(len(round_.members))])
        summary = fold.summary if isinstance(fold, BoundedFold) else None
        broadcast = Broadcast(
            epoch=round_.epoch,
            parties=list(round_.members),
            absent=round_.absent,
            difference=len(holdings),
            intersection=WireSketch.of(summary.intersection) if summary else None,
            owned_union=WireSketch.of(summary.owned_union) if summary else None,
        )
        listed = [ev.Listed(round=number, at=now, rows=rows) for rows in Rows.split(holdings)]
        return [*listed, ev.Resolved(round=number, at=now, broadcast=broadcast)]

    def _verify(self, round_: Round, exchange: Exchange, now: float) -> list[ev.Event]:
        digests = {
            name: exchange.union_digest(label, member.opening.digest)
            for label, (name, member) in enumerate(round_.members.items(), 1)
            if member.opening
        }
        [(digest, votes)] = Counter(digests.values()).most_common(1)
        if votes == len(digests):
            return [ev.Finished(round=round_.number, at=now, digest=digest.to_bytes(16, "little"))]
        if round_.attempt + 1 < MAX_ATTEMPTS:
            return [ev.Resalted(round=round_.number, at=now, salt=self._entropy(16))]
        # So many collisions in a row are no accident.
        error = ProtocolError(
            f"the digests disagreed under {MAX_ATTEMPTS} salts, so nothing was written",
            "Check that every party runs a sound setrelay.",
        )
        if 2 * votes <= len(digests):
            raise error
        return [round_.drop(name, now, error) for name in digests if digests[name] != digest]
