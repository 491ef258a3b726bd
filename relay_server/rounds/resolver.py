"""The relay's own moves in a round: fold, ask, broadcast, verify. All the arithmetic is here."""

from collections import Counter
from collections.abc import Callable

from relay_server.fold.bounded import BoundedFold
from relay_server.fold.comparison import Fault, Mapper
from relay_server.fold.sharded import ShardedFold
from relay_server.rounds.archive import Archive
from relay_server.rounds.delivery import Delivery
from relay_server.rounds.progress import Progress
from relay_server.rounds.transfer import Transfer
from relay_server.state import events as ev
from relay_server.state.group import Group
from relay_server.state.round import Round
from setrelay.algebra.holdings import Holdings, row_width
from setrelay.algebra.items import Items
from setrelay.algebra.shards import over_capacity
from setrelay.errors import ProtocolError, SetRelayError
from setrelay.protocol.delivery import Packed, Rows
from setrelay.protocol.features import needed_by, supported_by
from setrelay.protocol.limits import Limits
from setrelay.protocol.messages import MAX_ATTEMPTS, Broadcast, WireSketch


class Resolver:
    """The working state of one epoch of a round. It can be rebuilt from the log."""

    def __init__(
        self, round_: Round, limits: Limits, mapper: Mapper, entropy: Callable[[int], bytes]
    ) -> None:
        self.epoch = round_.epoch
        self._limits = limits
        self._entropy = entropy
        self._transfer: Transfer | None = None
        self._delivery: Delivery | None = None
        parties, bounded = round_.terms.parties, round_.terms.capacity is not None
        self._fold = BoundedFold(parties) if bounded else ShardedFold(parties, limits, mapper)

    def transfer(self, round_: Round) -> Transfer | None:
        """The transfer, brought up to `round_`, which must be as stored."""
        if round_.broadcast is None:
            return None
        self._transfer = self._transfer or Transfer(round_)
        self._transfer.catch_up(round_)
        return self._transfer

    def progress(self, round_: Round, archive: Archive) -> Progress:
        transfer = self.transfer(round_)
        if transfer and round_.finished:
            self._delivery = self._delivery or Delivery(round_, transfer, archive)
        return Progress(round_, transfer, self._delivery)

    def next_events(self, group: Group, round_: Round, now: float) -> list[ev.Event]:
        try:
            if transfer := self.transfer(round_):
                return self._verify(round_, transfer, now) if transfer.complete else []
            if round_.stage == "comparing":
                needed = needed_by([member.features for member in round_.members.values()])
                if needed != round_.features:
                    return [ev.Reopened(round=round_.number, at=now, features=sorted(needed))]
            return self._advance_fold(round_, now)
        except Fault as fault:
            return group.refuse(round_, fault.name, now, fault.error)
        except SetRelayError as error:
            return [group.end(round_, now, error)]

    def _advance_fold(self, round_: Round, now: float) -> list[ev.Event]:
        fold, number, empty = self._fold, round_.number, _empty_parties(round_)
        asks = (
            fold.advance(round_, empty) if isinstance(fold, ShardedFold) else fold.advance(round_)
        )
        self._limits.check("max_difference", len(fold.differences.holdings))
        # Resolve only when all are connected, so all get the result and no set is stale.
        if round_.stage == "comparing":
            if isinstance(fold, BoundedFold) and fold.overfull:
                raise over_capacity(round_.terms.capacity or 0)
            if len(fold.differences.folded) + len(empty) == len(round_.members):
                return self._resolve(round_, empty, now)
        return [ev.Asked(round=number, at=now, name=name, question=q) for name, q in asks]

    def _resolve(self, round_: Round, empty: list[str], now: float) -> list[ev.Event]:
        fold, number = self._fold, round_.number
        wide = fold.differences.holdings
        holdings = Holdings(wide.keys, wide.bits[:, : row_width(len(round_.members))])
        summary = fold.summary if isinstance(fold, BoundedFold) else None
        common = None
        if empty:
            label = fold.differences.folded[0]
            holder = list(round_.members.values())[label - 1]
            common = holder.size - int(holdings.held_by(label).sum())
            if common < 0:
                raise Fault(holder.name, ProtocolError("this party has more keys than its size"))
            if len(holdings) + common > self._limits.max_difference:
                raise Fault(holder.name, self._limits.exceeded("max_difference"))
        proofs = [(each.opening and each.opening.proof) or b"" for each in round_.members.values()]
        supported = supported_by([member.features for member in round_.members.values()])
        broadcast = Broadcast(
            epoch=round_.epoch,
            parties=list(round_.members),
            absent=round_.absent,
            difference=len(holdings),
            intersection=WireSketch.of(summary.intersection) if summary else None,
            owned_union=WireSketch.of(summary.owned_union) if summary else None,
            empty=empty or None,
            common=common,
            proofs=proofs if any(proofs) else None,
            notes=_notes(round_),
            features=sorted(round_.features) or None,
            supported=sorted(supported) or None,
        )
        listed = [ev.Listed(round=number, at=now, rows=rows) for rows in Rows.split(holdings)]
        return [*listed, ev.Resolved(round=number, at=now, broadcast=broadcast)]

    def _verify(self, round_: Round, transfer: Transfer, now: float) -> list[ev.Event]:
        digests = {
            name: transfer.union_digest(name, member.opening.digest)
            for name, member in round_.members.items()
            if member.opening
        }
        [(digest, votes)] = Counter(digests.values()).most_common(1)
        if votes == len(digests):
            return [ev.Finished(round=round_.number, at=now, digest=digest)]
        if round_.attempt + 1 < MAX_ATTEMPTS:
            return [ev.Resalted(round=round_.number, at=now, salt=self._entropy(16))]
        # So many collisions in a row are no accident.
        error = ProtocolError(
            f"the digests disagreed under {MAX_ATTEMPTS} salts, so nothing was written",
            "Check that every party runs an unmodified setrelay.",
        )
        if 2 * votes <= len(digests):
            raise error
        return [round_.drop(name, now, error) for name in digests if digests[name] != digest]


def _empty_parties(round_: Round) -> list[str]:
    """The parties with empty sets, which skip the comparison and get another's whole set."""
    members = round_.members.values()
    if round_.terms.capacity is not None or not all(each.hello.chunks for each in members):
        return []
    # A feature may add to a set that was empty, so only the current openings count.
    empty = [
        each.name for each in members if each.opening and not (each.size or each.hello.declines)
    ]
    may_have_holder = not round_.full or any(each.size or not each.opening for each in members)
    return empty if may_have_holder else []


def _notes(round_: Round) -> Packed | None:
    """The parties' notes, compressed together so that empty and equal ones cost next to nothing."""
    openings = [member.opening or member.hello.opening for member in round_.members.values()]
    notes = [each.note + (each.note_tag or b"") if each.note else b"" for each in openings]
    return Packed.of(Items.of(notes), sealed=False) if any(notes) else None
