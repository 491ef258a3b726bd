"""Reads the foreign keys from and to a table, its partitions, or the tables beneath a view."""

from collections.abc import Iterator, Sequence, Set
from itertools import groupby
from typing import NamedTuple

from party_client.sources.tables.engine import ForeignKey
from party_client.sources.tables.postgres.base_tables import BaseTable
from party_client.sources.tables.postgres.connection import PostgresConnection

# A key from or to a partitioned table is repeated for its partitions, with a conparentid.
# The comparison is the constraint's own: a bare = depends on the search path.
_KEYS = """
SELECT link.oid, conrelid, confrelid, confdeltype IN ('c', 'n', 'd'), parent.attname, child.attname,
    (SELECT ARRAY[
        (SELECT '::' || format_type(oid, -1) FROM pg_type WHERE oid = oprleft AND typtype <> 'p'),
        format('OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname),
        (SELECT '::' || format_type(oid, -1) FROM pg_type WHERE oid = oprright AND typtype <> 'p')
    ] FROM pg_operator WHERE oid = equality),
    (SELECT format(' COLLATE %s.%I', collnamespace::regnamespace, collname) FROM pg_collation
        WHERE parent.attcollation <> child.attcollation
        AND (oid = child.attcollation OR oid = parent.attcollation AND NOT collisdeterministic)
        ORDER BY oid = child.attcollation LIMIT 1)
FROM pg_constraint AS link, unnest(confkey, conkey, conpfeqop) AS pair (theirs, ours, equality),
    pg_attribute AS parent, pg_attribute AS child
WHERE link.oid = ANY($1::oid[]) AND (parent.attrelid, parent.attnum) = (confrelid, theirs)
AND (child.attrelid, child.attnum) = (conrelid, ours) ORDER BY 1
"""
_AT_ONE_END = """
SELECT oid FROM pg_constraint WHERE contype = 'f' AND conparentid = 0
AND {} = ANY($1::oid[] || ARRAY (SELECT relid::oid FROM pg_partition_ancestors($2::oid)))
"""
_RELATION = """
SELECT oid::regclass::text, relkind = 'p',
    ARRAY (SELECT relid::oid FROM pg_partition_ancestors(oid) WHERE relid <> oid)
FROM pg_class WHERE oid = $1
"""
_PARTITIONS = "SELECT relid::oid FROM pg_partition_tree($1::oid)"
# A column of a partition key, even within an expression, depends on its own table.
_PARTITION_KEYS = """
SELECT attname FROM pg_depend JOIN pg_attribute ON (attrelid, attnum) = (objid, objsubid)
WHERE classid = 'pg_class'::regclass AND refclassid = classid AND deptype = 'i'
AND objid = refobjid AND objid = ANY($1::oid[])
"""


class KeyComparison(NamedTuple):
    """How a key compares two columns. After each may come a cast or a collation."""

    parent: str
    child: str
    after_parent: str
    operator: str
    after_child: str


class KeyColumns(dict[str, str]):
    """The `columns` of a foreign key, with what else it takes to find the rows that it links.

    The key may hold for only one partition of the parent's table, or of the child's.
    """

    def __init__(self, comparisons: Sequence[KeyComparison]) -> None:
        super().__init__((each.parent, each.child) for each in comparisons)
        self.comparisons = comparisons
        self.parent_partition: str | None = None
        self.child_partition: str | None = None


class _Key(NamedTuple):
    """A constraint as the catalog has it. It `acts` if a delete cascades or sets a value."""

    child: int
    parent: int
    acts: bool
    comparisons: list[KeyComparison]


class _KeyEnd(NamedTuple):
    """One end of a key. `ancestors` are the tables that it is a partition of, nearest first."""

    name: str
    is_partitioned: bool
    ancestors: list[int]

    @property
    def sql(self) -> str:
        """A foreign key holds for a table's partitions, but not for its heirs."""
        return self.name if self.is_partitioned else f"ONLY {self.name}"


class PostgresForeignKeys:
    """The foreign keys of a relation with these `bases`.

    A key's other end has the identity of the `opened` table that holds it, if there is one.
    """

    def __init__(
        self, db: PostgresConnection, bases: Sequence[BaseTable], opened: Set[int]
    ) -> None:
        self._db, self._bases, self._opened = db, bases, opened

    def references(self) -> list[ForeignKey]:
        found = []
        for base, key in self._keys("conrelid"):
            if all(each.child in base.shown for each in key.comparisons):
                parent = self._relation(key.parent)
                columns = {each.parent: base.shown[each.child] for each in key.comparisons}
                family = [key.parent, *parent.ancestors]
                if parent.is_partitioned:
                    family += [oid for (oid,) in self._db.fetch(_PARTITIONS, key.parent)]
                holders = [oid for oid in dict.fromkeys(family) if oid in self._opened]
                for oid in holders or (parent.ancestors[-1:] or [key.parent]):
                    # Each of a table's partitions may have the same key of its own.
                    link = ForeignKey(parent.name, self._db.identity(oid), parent.sql, columns)
                    found += [] if link in found else [link]
        return found

    def referrers(self) -> list[ForeignKey]:
        found = []
        for base, key in self._keys("confrelid"):
            # With only some of its columns, a key finds too many rows, which is the safe side.
            if not (columns := self._shown(base, key)):
                continue
            child = self._relation(key.child)
            holders = (oid for oid in [key.child, *child.ancestors] if oid in self._opened)
            if (holder := next(holders, key.child)) != key.child:
                columns.child_partition = child.name
            sql = self._relation(holder).sql if columns.child_partition else child.sql
            found.append(ForeignKey(child.name, self._db.identity(holder), sql, columns))
        return sorted(found, key=lambda each: each.table)

    def _shown(self, base: BaseTable, key: _Key) -> KeyColumns:
        shown = [each for each in key.comparisons if each.parent in base.shown]
        columns = KeyColumns([each._replace(parent=base.shown[each.parent]) for each in shown])
        if shown and key.parent != base.oid and key.parent in base.members:
            partition = self._relation(key.parent)
            if not base.views:
                columns.parent_partition = partition.name
            # An update that moves a row out of the partition deletes it there. So the columns
            # that can move it count as part of the key, though they are not compared.
            for (name,) in self._db.fetch(_PARTITION_KEYS, partition.ancestors) if key.acts else ():
                if name in base.shown:
                    columns.setdefault(base.shown[name], shown[0].child)
        return columns

    def _keys(self, end: str) -> Iterator[tuple[BaseTable, _Key]]:
        for base in self._bases:
            links = self._db.fetch(_AT_ONE_END.format(end), list(base.members), base.oid)
            rows = self._db.fetch(_KEYS, [oid for (oid,) in links]) if links else []
            for (_, child, parent, acts), pairs in groupby(rows, lambda row: row[:4]):
                comparisons = [
                    KeyComparison(
                        theirs, ours, (left or "") + (collation or ""), equals, right or ""
                    )
                    for *_, theirs, ours, (left, equals, right), collation in pairs
                ]
                yield base, _Key(child, parent, acts, comparisons)

    def _relation(self, oid: int) -> _KeyEnd:
        return _KeyEnd(*self._db.fetch(_RELATION, oid)[0])
