"""Splits the report on a database into one for each table."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from party_client.index.local import Index
from party_client.plan.conflicts import Conflict
from party_client.plan.plan import Plan
from party_client.report.report import Report
from party_client.result.differences import held_differing, part_of
from party_client.result.result import Missing
from party_client.sources.rows import tag_for, tag_of
from setrelay.algebra.keys import keys_of


def by_table(
    whole: Report, keys: Mapping[str, Sequence[str]], index: Index, counts: Mapping[bytes, int]
) -> Iterator[Report]:
    """`counts` are the rows that were read under each tag, with any repeats."""
    sizes: Counter[bytes] = Counter()
    for batch in filter(len, index.batches):
        sizes[tag_of(next(iter(batch.take(slice(1)))))] += len(batch)
    held = held_differing(whole.result, index)
    held_keys, places = keys_of(index.hashes(held)), defaultdict(list)
    for place, item in enumerate(held):
        places[tag_of(item)].append(place)
    plans = _plans(whole.plan)
    for table, key in keys.items():
        tag = tag_for(table)
        own = held_keys[np.array(places[tag], int)]
        result = part_of(whole.result, tag, own, sizes[tag], counts.get(tag, 0) - sizes[tag])
        yield replace(whole, table=table, result=result, plan=plans[tag], key=key)


def _plans(whole: Plan) -> Mapping[bytes, Plan]:
    plans = defaultdict[bytes, Plan](Plan)
    for item in whole.add:
        plans[tag_of(item)].add.append(_untagged(item))
    for item in whole.remove:
        plans[tag_of(item)].remove.append(_untagged(item))
    for old, new in whole.update:
        plans[tag_of(old)].update.append((_untagged(old), _untagged(new)))
    for entry in whole.split:
        plans[tag_of(entry.item)].split.append(_untagged_entry(entry))
    for conflict in whole.conflicts:
        versions = list(map(_untagged_entry, conflict.versions))
        plans[tag_of(conflict.versions[0].item)].conflicts.append(
            Conflict(_untagged(conflict.key), versions)
        )
    return plans


def _untagged(item: bytes) -> bytes:
    return b"{" + item[len(tag_of(item)) :]


def _untagged_entry(entry: Missing) -> Missing:
    return replace(entry, item=_untagged(entry.item))
