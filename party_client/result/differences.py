"""The items that differ in a round. They are worked out here once, and passed on to the plan."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from party_client.index.base import Index, excluded_among
from party_client.index.batches import batches_of
from party_client.index.copies import is_copy, original
from party_client.result.result import Missing, Result, missing_items
from party_client.sources.rows import tag
from setrelay.algebra.cargo import Cargo
from setrelay.algebra.holdings import Holdings, row_of
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Indices, Mask, Words, among, digest_of, keys_of, union_of


class Differences:
    """A round's result, joined with the party's own set. Each view is made when first asked for."""

    def __init__(self, result: Result, index: Index) -> None:
        self.result, self._outcome = result, result._outcome
        # After a collision of keys, the round went on under another salt.
        self.index = index.under(self._outcome.salt)
        self._keys = self._outcome.holdings.keys

    @cached_property
    def missing(self) -> list[bytes]:
        """The items that this party lacks, in their holders' order."""
        return missing_items(self.result)

    @cached_property
    def held(self) -> Items:
        """The items that this party holds and some other lacks."""
        return self.index.items(self._keys[self._is_held])

    def items(self) -> Iterator[bytes]:
        """The items of `entries`, in no order, without the cost of finding their holders."""
        return chain(self.missing, *(items for items, _ in self._known_here))

    @cached_property
    def entries(self) -> list[Missing]:
        """Every differing item with its holders, whether it is missing, held or excluded here."""
        known = (zip(items, rows.tolist(), strict=True) for items, rows in self._known_here)
        return self._outcome.entries(chain(self._outcome.received(), *known))

    @cached_property
    def spellings(self) -> dict[bytes, bytes]:
        """How their holders store those missing items that are not stored as they are compared."""
        pairs = (zip(c.items, c.spellings, strict=True) for c in self._outcome.cargo if c.spellings)
        return {item: spelling for item, spelling in chain.from_iterable(pairs) if spelling}

    def missing_entries(self, items: Set[bytes]) -> list[Missing]:
        """Who holds each of some items that this party lacks."""
        return self._outcome.entries(sorted(p for p in self._outcome.received() if p[0] in items))

    def own_entries(self, items: list[bytes]) -> list[Missing]:
        """Who holds each of some items that this party holds."""
        keys, everyone = keys_of(self.index.hashes(Items.of(items))), tuple(self._outcome.parties)
        rows, differs = self._keys.searchsorted(keys), among(keys, self._keys)
        firsts = np.sort(np.unique(keys, return_index=True)[1]).tolist()
        common = [Missing(items[i], everyone[0], everyone) for i in firsts if not differs[i]]
        return common + self._outcome.entries((items[i], rows[i]) for i in firsts if differs[i])

    def claims(self) -> dict[str, tuple[bytes, bytes | None]]:
        """For each party, its set's digest if the holders are as the relay says, and its proof."""
        outcome, index = self._outcome, self.index
        hashes = np.zeros((len(self._keys), 2), np.uint64)
        received = [index.hashes(part.items) for part in outcome.cargo]
        hashes[outcome.rows] = np.concatenate([hashes[:0], *received])
        for items, rows in self._known_here:
            hashes[rows] = index.hashes(items)
        common = digest_of(hashes[self._is_held], index.digest, -1)
        proofs = dict(zip(outcome.parties, outcome.proofs or (), strict=False))
        return {
            name: (digest_of(hashes[outcome.holdings.held_by(label)], common), proofs.get(name))
            for label, name in enumerate(outcome.parties, 1)
        }

    def only(self, items: Iterable[bytes]) -> "Differences":
        """As if nothing but these items differed."""
        return self._narrowed(among(self._keys, self._keys_for(items)), self.index)

    def without(self, items: Iterable[bytes], index: Index) -> "Differences":
        """As if no party had these items. The `index` is this party's set without them."""
        stays = ~among(self._keys, self._keys_for(items))
        return self._narrowed(stays, index.under(self.index.salt))

    def with_holders(self, holders: Mapping[bytes, Set[str]]) -> "Differences":
        """As if some items had other holders. This party must hold the same as before."""
        parties, bits = self._outcome.parties, self._outcome.holdings.bits.copy()
        stays = np.ones(len(self._keys), np.bool_)
        keys = keys_of(self.index.hashes(Items.of(list(holders))))
        for row, names in zip(self._keys.searchsorted(keys), holders.values(), strict=True):
            bits[row] = row_of((parties.index(name) + 1 for name in names), bits.shape[1])
            stays[row] = 0 < len(names) < len(parties)
        outcome = replace(self._outcome, holdings=Holdings(self._keys, bits))
        changed = Differences(replace(self.result, _outcome=outcome), self.index)
        return changed._narrowed(stays, self.index)

    def with_originals(self) -> Result:
        """The result, with the row itself in place of each numbered copy."""
        cargo = [Cargo(Items.of(list(map(original, part.items)))) for part in self._outcome.cargo]
        return replace(self.result, _outcome=replace(self._outcome, cargo=cargo))

    def by_table(self, rows_read: Mapping[str, int]) -> dict[str, Result]:
        """A result for each table, whose rows have no tags. `rows_read` includes repeats."""
        sizes, copies = dict.fromkeys(rows_read, 0), Counter[str]()
        held, lacked = defaultdict(list), defaultdict[str | None, dict[int, bytes]](dict)
        for batch in filter(len, self.index.batches()):
            table = tag.table_of(batch.first) or ""
            sizes[table] += len(batch)
            copies[table] += len(batch) * is_copy(batch.first)
        for item, row in zip(self.held, np.flatnonzero(self._is_held).tolist(), strict=True):
            held[tag.table_of(item)].append(row)
        for item, row in self._outcome.received():
            lacked[tag.table_of(item)][row] = tag.untagged(original(item))
        results, bits = {}, self._outcome.holdings.bits
        for table, size in sizes.items():
            rows = np.sort(np.array([*held[table], *lacked[table]], np.int64))
            outcome = replace(
                self._outcome,
                holdings=Holdings(self._keys[rows], bits[rows]),
                size=size,
                duplicates=rows_read[table] - size + copies[table],
                rows=rows.searchsorted(list(lacked[table])),
                cargo=[Cargo(Items.of(list(lacked[table].values())))],
            )
            results[table] = replace(self.result, _outcome=outcome)
        return results

    @cached_property
    def _is_held(self) -> Mask:
        return self.index.has(self._keys)

    @cached_property
    def _known_here(self) -> list[tuple[Items, Indices]]:
        """The differing items that did not have to travel here, and their rows."""
        known = [(self.held, np.flatnonzero(self._is_held))]
        if self._outcome.excluded:
            unwanted, items = excluded_among(self.index, self._keys[~self._is_held])
            known.append((items, np.flatnonzero(~self._is_held)[unwanted]))
        return known

    def _keys_for(self, items: Iterable[bytes]) -> Words:
        return union_of(*(keys_of(self.index.hashes(batch)) for batch in batches_of(items)))

    def _narrowed(self, stays: Mask, index: Index) -> "Differences":
        outcome, cargo, start = self._outcome, [], 0
        for part in outcome.cargo:
            cargo.append(part.take(stays[outcome.rows[start : start + len(part)]]))
            start += len(part)
        holdings = Holdings(self._keys[stays], outcome.holdings.bits[stays])
        rows = (stays.cumsum() - 1)[outcome.rows[stays[outcome.rows]]]
        excluded = int((~index.has(holdings.keys)).sum()) - len(rows)
        outcome = replace(
            outcome, holdings=holdings, rows=rows, cargo=cargo, excluded=excluded, size=index.size
        )
        return Differences(replace(self.result, _outcome=outcome), index)
