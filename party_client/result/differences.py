"""What plans and reports ask of a result, without an object for each item where they can."""

import heapq
from collections.abc import Iterator, Set
from dataclasses import replace
from itertools import chain

import numpy as np

from party_client.index.local import Index
from party_client.result.result import Missing, Outcome, Result, entries_for, with_rows
from setrelay.algebra.cargo import Cargo
from setrelay.algebra.holdings import Holdings
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Indices, Words, among, digest_of, keys_of, without


def first_missing(result: Result, count: int, but: Set[bytes]) -> list[Missing]:
    """The start of `result.missing` less some items, without an object for each of the rest."""
    pairs = (pair for pair in with_rows(result._outcome) if pair[0] not in but)
    return entries_for(result._outcome, heapq.nsmallest(count, pairs))


def missing_items(result: Result) -> list[bytes]:
    """The items of `result.missing` in their holders' order, and sorted where that is not known."""
    cargo = result._outcome.cargo
    loose = sorted(chain.from_iterable(part.items for part in cargo if part.loose))
    return [*chain.from_iterable(part.items for part in cargo if not part.loose), *loose]


def spellings_of(result: Result) -> dict[bytes, bytes]:
    """How its holder writes each missing item that it does not write as it is compared."""
    spelled = (zip(c.items, c.spellings, strict=True) for c in result._outcome.cargo if c.spellings)
    return {item: spelling for item, spelling in chain.from_iterable(spelled) if spelling}


def missing_among(result: Result, items: Set[bytes]) -> list[Missing]:
    outcome = result._outcome
    return entries_for(outcome, sorted(pair for pair in with_rows(outcome) if pair[0] in items))


def part_of(result: Result, tag: bytes, held: Words, size: int, duplicates: int) -> Result:
    """For the rows that begin with a table's `tag`, without it. `held` are own differing keys."""
    outcome, lacked, items = result._outcome, [], []
    for item, row in with_rows(outcome):
        if item.startswith(tag):
            lacked.append(row)
            items.append(b"{" + item[len(tag) :])
    keys = outcome.holdings.keys
    rows = np.union1d(keys.searchsorted(held), np.array(lacked, np.int64))
    part = replace(
        outcome,
        holdings=Holdings(keys[rows], outcome.holdings.bits[rows]),
        size=size,
        duplicates=duplicates,
        rows=rows.searchsorted(lacked),
        cargo=[Cargo(Items.of(items))],
    )
    return replace(result, _outcome=part)


def as_compared(result: Result, index: Index) -> Index:
    """The index under the salt that the result's keys have, which is rarely not the first."""
    return index.under(result._outcome.salt)


def held_differing(result: Result, index: Index) -> Items:
    """The items that this party holds and some other lacks."""
    keys = result._outcome.holdings.keys
    return index.items(keys[among(keys, index.keys)])


def differing(result: Result, index: Index) -> list[Missing]:
    """Every item that some party lacks, whether this one holds it, lacked it or keeps it out."""
    outcome, pairs = result._outcome, list(with_rows(result._outcome))
    for items, rows in _known_here(outcome, index):
        pairs += zip(items, rows.tolist(), strict=True)
    return entries_for(outcome, pairs)


def digests_of(result: Result, index: Index) -> dict[str, bytes]:
    """The digest that each party's set has, if the holders are as the relay says."""
    outcome = result._outcome
    holdings, hashes = outcome.holdings, np.zeros((len(outcome.holdings), 2), np.uint64)
    received = [index.hashes(part.items) for part in outcome.cargo]
    hashes[outcome.rows] = np.concatenate([hashes[:0], *received])
    for items, rows in _known_here(outcome, index):
        hashes[rows] = index.hashes(items)
    common = digest_of(hashes[among(holdings.keys, index.keys)], index.digest, -1)
    return {
        name: digest_of(hashes[holdings.held_by(label)], common)
        for label, name in enumerate(outcome.parties, 1)
    }


def proofs_of(result: Result) -> dict[str, bytes]:
    return dict(zip(result._outcome.parties, result._outcome.proofs or (), strict=False))


def without_items(result: Result, index: Index, keys: Words) -> Result:
    """As if no party had the items with these ascending keys. The `index` has none of them."""
    part = only(result, index, without(result._outcome.holdings.keys, keys))
    return replace(part, _outcome=replace(part._outcome, size=index.size))


def only(result: Result, index: Index, keys: Words) -> Result:
    """As if nothing differed but the items with these ascending keys."""
    outcome, cargo, start = result._outcome, [], 0
    stays = among(outcome.holdings.keys, keys)
    for part in outcome.cargo:
        cargo.append(part.take(stays[outcome.rows[start : start + len(part)]]))
        start += len(part)
    holdings = Holdings(outcome.holdings.keys[stays], outcome.holdings.bits[stays])
    rows = (stays.cumsum() - 1)[outcome.rows[stays[outcome.rows]]]
    lacked = len(without(holdings.keys, index.keys))
    part_of_it = replace(
        outcome, holdings=holdings, rows=rows, cargo=cargo, excluded=lacked - len(rows)
    )
    return replace(result, _outcome=part_of_it)


def _known_here(outcome: Outcome, index: Index) -> Iterator[tuple[Items, Indices]]:
    """The differing items that did not have to travel here, and their rows."""
    keys = outcome.holdings.keys
    held = among(keys, index.keys)
    yield index.items(keys[held]), np.flatnonzero(held)
    if outcome.excluded:
        unwanted, items, _ = index.keeps_out(keys[~held])
        yield items, np.flatnonzero(~held)[unwanted]


def own_entries(result: Result, index: Index, items: list[bytes]) -> list[Missing]:
    """Who else holds each of some of this party's own items."""
    outcome, keys = result._outcome, keys_of(index.hashes(Items.of(items)))
    rows, differs = outcome.holdings.keys.searchsorted(keys), among(keys, outcome.holdings.keys)
    firsts = np.sort(np.unique(keys, return_index=True)[1]).tolist()
    everyone = tuple(outcome.parties)
    common = [Missing(items[i], everyone[0], everyone) for i in firsts if not differs[i]]
    return common + entries_for(outcome, [(items[i], int(rows[i])) for i in firsts if differs[i]])
