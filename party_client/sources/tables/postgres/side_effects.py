"""Measures what a block of statements wrote, by the transaction's own statistics."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from party_client.sources.tables.engine import SideEffect, Verb
from party_client.sources.tables.postgres.catalog import PostgresCatalog
from party_client.sources.tables.postgres.connection import PostgresConnection
from setrelay.errors import Refused

Planned = Sequence[tuple[PostgresCatalog, Mapping[Verb, int]]]
Writes = Mapping[int, Counter[Verb]]

_VERBS: tuple[Verb, ...] = ("insert", "update", "delete")
# These count what was rolled back too, and a pooled connection's earlier transactions. So only
# their growth means anything. TOAST tables and catalogs hold none of the user's rows.
_COUNTS = """
SELECT * FROM (
    SELECT oid, pg_stat_get_xact_tuples_inserted(oid), pg_stat_get_xact_tuples_updated(oid),
        pg_stat_get_xact_tuples_deleted(oid)
    FROM pg_class WHERE relkind IN ('r', 'm') AND relpersistence <> 't'
    AND (oid >= 16384 OR oid = 'pg_largeobject'::regclass)
) AS counts (oid, inserted, updated, deleted) WHERE inserted + updated + deleted > 0
"""
_LOCKS = """
SELECT relation, relkind::text, mode = 'AccessExclusiveLock'
FROM pg_locks JOIN pg_class ON pg_class.oid = relation
WHERE pid = pg_backend_pid() AND mode IN ('RowExclusiveLock', 'AccessExclusiveLock')
AND relation >= 16384 AND relkind IN ('r', 'm', 'f') AND relpersistence <> 't'
"""
_START_COUNTING = """
SELECT CASE WHEN current_setting('track_counts')::bool THEN true
    WHEN current_setting('is_superuser')::bool THEN set_config('track_counts', 'on', true)::bool
    ELSE false END
"""
_AND_ANCESTORS = """
SELECT oid FROM unnest(${0}::oid[]) AS oid
UNION SELECT relid FROM unnest(${0}::oid[]) AS oid, pg_partition_ancestors(oid)
"""
# The tables that a key's action writes to, when rows of $1 are deleted and rows of $2 updated.
_CASCADES = f"""
SELECT coalesce(relid::oid, conrelid) FROM pg_constraint
LEFT JOIN pg_partition_tree(conrelid) ON true WHERE contype = 'f' AND (
    confdeltype IN ('c', 'n', 'd') AND confrelid IN ({_AND_ANCESTORS.format(1)})
    OR confupdtype IN ('c', 'n', 'd') AND confrelid IN ({_AND_ANCESTORS.format(2)}))
"""
_ROOT = """
SELECT root, root::regclass::text FROM coalesce(pg_partition_root($1::oid)::oid, $1::oid) AS root
"""


@dataclass
class _Allowance:
    """The writes that the plan makes to these `members`, which hold the rows of `table`."""

    table: PostgresCatalog
    members: set[int]
    counts: Counter[Verb]


@contextmanager
def observe(db: PostgresConnection, planned: Planned) -> Iterator[Sequence[SideEffect]]:
    """What `Session.observing` does."""
    [(is_counting,)] = db.fetch(_START_COUNTING)
    if not is_counting:
        _refuse_unobserved(db, planned)
    before, locks_before = _counts(db), set(db.fetch(_LOCKS))
    effects: list[SideEffect] = []
    yield effects
    with db.in_own_zone():
        db.execute("SET CONSTRAINTS ALL IMMEDIATE")  # A trigger may have deferred some.
    writes = defaultdict[int, Counter[Verb]](Counter)
    for oid, counts in _counts(db).items():
        writes[oid] = counts - before.get(oid, Counter())
    allowances = _allowances(planned)
    beyond = list(_beyond(allowances, writes))
    expected = {oid for each in allowances if each.counts.total() for oid in each.members}
    # Only a lock tells of a TRUNCATE, or of a write to a table that has no counts.
    for oid, kind, is_exclusive in sorted(set(db.fetch(_LOCKS)) - locks_before):
        if is_exclusive:
            beyond.append((oid, "delete"))
        elif (kind == "f" or not is_counting) and oid not in expected:
            beyond.append((oid, "update"))
    if beyond:
        effects += _described(db, planned, allowances, writes, beyond)


def _counts(db: PostgresConnection) -> Writes:
    rows = db.fetch(_COUNTS)
    return {oid: Counter(dict(zip(_VERBS, counts, strict=True))) for oid, *counts in rows}


def _allowances(planned: Planned) -> list[_Allowance]:
    """One for each base table. Tables of the run that share rows, as with a view, share one."""
    by_member: dict[int, _Allowance] = {}
    for table, counts in planned:
        for base in table.bases:
            merged = _Allowance(table, set(base.members), Counter(counts))
            for other in {id(a): a for oid in base.members if (a := by_member.get(oid))}.values():
                merged.table = other.table if table.kind == "v" else table
                merged.members |= other.members
                merged.counts += other.counts
            by_member |= dict.fromkeys(merged.members, merged)
    return list({id(each): each for each in by_member.values()}.values())


def _beyond(allowances: Sequence[_Allowance], writes: Writes) -> Iterator[tuple[int, Verb]]:
    """Each table and verb with more writes than were planned."""
    for allowance in allowances:
        written = sorted(allowance.members & writes.keys())
        done = sum((writes[oid] for oid in written), Counter[Verb]())
        excess, lacking = done - allowance.counts, allowance.counts - done
        # An update that moves a row to another partition counts as a delete and an insert.
        moved = min(lacking["update"], excess["delete"], excess["insert"])
        for verb in excess - Counter[Verb]({"insert": moved, "delete": moved}):
            yield from ((oid, verb) for oid in written if writes[oid][verb])
    for oid in sorted(writes.keys() - {oid for each in allowances for oid in each.members}):
        yield from ((oid, verb) for verb in writes[oid])


def _described(
    db: PostgresConnection,
    planned: Planned,
    allowances: Sequence[_Allowance],
    writes: Writes,
    beyond: Sequence[tuple[int, Verb]],
) -> list[SideEffect]:
    """What a key's action could have written is put down to it, and the rest to triggers."""
    triggers = sorted({name for table, counts in planned for name in table.triggers(_used(counts))})
    deleted = [oid for oid, counts in writes.items() if counts["delete"]]
    updated = [oid for oid, counts in writes.items() if counts["update"]]
    # A key to a partitioned table takes a row that moves as updated.
    updated += [oid for each in allowances if each.counts["update"] for oid in each.members]
    cascades = {oid for (oid,) in db.fetch(_CASCADES, deleted, updated)}
    holders = {oid: each.table for each in allowances for oid in each.members}
    effects = []
    for oid, verb in beyond:
        if holder := holders.get(oid):
            root, name = holder.oid, holder.sql
        else:
            [(root, name)] = db.fetch(_ROOT, oid)
        causes = [] if verb != "insert" and oid in cascades else triggers
        if (effect := SideEffect(name, db.identity(root), verb, causes)) not in effects:
            effects.append(effect)
    return effects


def _refuse_unobserved(db: PostgresConnection, planned: Planned) -> None:
    """Without counts, only a delete or update that can set nothing off is certain."""
    for table, counts in planned:
        verbs = [verb for verb in _used(counts) if verb != "insert"]
        members = [oid for base in table.bases for oid in base.members]
        reached = (members if verb in verbs else [] for verb in ("delete", "update"))
        if verbs and (table.triggers(verbs) or db.fetch(_CASCADES, *reached)):
            raise Refused(
                f"cannot check what triggers and foreign keys do when {table.source} is "
                "repaired, since track_counts is off",
                "Nothing was written. Turn track_counts on, as it is by default.",
            )


def _used(counts: Mapping[Verb, int]) -> list[Verb]:
    return [verb for verb, count in counts.items() if count]
