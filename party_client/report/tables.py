"""Splits the plan for several tables into one for each, whose rows have no tags."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from party_client.plan.conflicts import Conflict
from party_client.plan.plan import Plan
from party_client.sources.rows.tag import table_of, untagged


def plans_by_table(whole: Plan) -> Mapping[str | None, Plan]:
    plans = defaultdict[str | None, Plan](Plan)
    for item in whole.add:
        plans[table_of(item)].add.append(untagged(item))
    for item in whole.remove:
        plans[table_of(item)].remove.append(untagged(item))
    for old, new in whole.update:
        plans[table_of(old)].update.append((untagged(old), untagged(new)))
    for entry in whole.split:
        plans[table_of(entry.item)].split.append(replace(entry, item=untagged(entry.item)))
    for table, conflicts in conflicts_by_table(whole.conflicts).items():
        plans[table].conflicts.extend(conflicts)
    return plans


def conflicts_by_table(whole: Iterable[Conflict]) -> Mapping[str | None, list[Conflict]]:
    conflicts = defaultdict[str | None, list[Conflict]](list)
    for conflict in whole:
        versions = [replace(each, item=untagged(each.item)) for each in conflict.versions]
        table = table_of(conflict.versions[0].item if versions else conflict.key)
        conflicts[table].append(Conflict(untagged(conflict.key), versions))
    return conflicts
