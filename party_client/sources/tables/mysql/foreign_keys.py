"""The foreign keys from and to one MySQL table, including those that the user cannot see."""

from collections.abc import Callable, Iterable, Set
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

from party_client.sources.tables.engine import ForeignKey
from party_client.sources.tables.mysql.connection import MySqlConnection, backquoted
from party_client.sources.tables.mysql.grants import grant_select, if_allowed, sees_all_tables
from setrelay.errors import Refused
from setrelay.text import printable

_REFERENCES = """
SELECT constraint_name, referenced_table_schema, referenced_table_name, referenced_column_name,
    column_name
FROM information_schema.key_column_usage
WHERE table_schema = %s AND table_name = %s AND referenced_table_name IS NOT NULL
ORDER BY constraint_name, ordinal_position
"""
_REFERRERS = """
SELECT constraint_name, table_schema, table_name, referenced_column_name, column_name,
    referenced_table_schema, referenced_table_name
FROM information_schema.key_column_usage
WHERE referenced_table_schema = %s AND referenced_table_name = %s {}
ORDER BY 2, 3, 1, ordinal_position
"""
_COLUMNS = """
SELECT column_name FROM information_schema.columns WHERE table_schema = %s AND table_name = %s
"""
_INDEXED = """
SELECT column_name, non_unique FROM information_schema.statistics
WHERE table_schema = %s AND table_name = %s AND column_name IS NOT NULL
"""
# InnoDB's own list hides nothing, but may need the PROCESS privilege. MariaDB's has file names.
_MYSQL_ENFORCED = """
SELECT SUBSTRING_INDEX(for_name, '/', 1), SUBSTRING(for_name, LOCATE('/', for_name) + 1),
    ref_col_name, type
FROM information_schema.innodb_foreign AS k JOIN information_schema.innodb_foreign_cols AS c
    ON CAST(k.id AS BINARY) = CAST(c.id AS BINARY)
WHERE CAST(ref_name AS BINARY) = CAST(CONCAT(%s, '/', %s) AS BINARY)
"""
_MARIADB_ENFORCED = """
SELECT CONVERT(CAST(SUBSTRING_INDEX(for_name, '/', 1) AS BINARY) USING filename),
    CONVERT(CAST(SUBSTRING_INDEX(for_name, '/', -1) AS BINARY) USING filename), ref_col_name, type
FROM information_schema.innodb_sys_foreign AS k JOIN information_schema.innodb_sys_foreign_cols AS c
    ON CAST(k.id AS BINARY) = CAST(c.id AS BINARY)
WHERE CAST(ref_name AS BINARY) = CONCAT(
    CAST(CONVERT(%s USING filename) AS BINARY), '/', CAST(CONVERT(%s USING filename) AS BINARY))
"""
_CASCADE_OR_SET_NULL = 0b1111


class EnforcedKey(NamedTuple):
    """One column of a foreign key in InnoDB's own list: the child table, the parent's column."""

    database: str
    table: str
    column: str
    actions: int


class MySqlForeignKeys:
    """The foreign keys of one table. A key may spell a column in another case than its table."""

    def __init__(self, db: MySqlConnection, source: str, database: str, table: str) -> None:
        self._db, self._source, self._own = db, source, (database, table)
        self._references: list[ForeignKey] | None = None

    def references(self) -> list[ForeignKey]:
        if self._references is None:
            self._references = self._keys(self._db.ask(_REFERENCES, *self._own), is_parent=False)
        return self._references

    def referrers(self, everywhere: bool) -> list[ForeignKey]:
        """To search the other databases too, MariaDB opens every table on the server."""
        if everywhere:
            return self._all_referrers
        return self._referrers("AND table_schema = %s", self._own[0])

    @property
    def may_cascade(self) -> bool:
        """Whether InnoDB's own list, if the user may read it, has a key that changes children."""
        return any(key.actions & _CASCADE_OR_SET_NULL for key in self._enforced or ())

    @cached_property
    def indexed(self) -> dict[str, bool]:
        """The columns that are in an index, each with whether one of those is unique."""
        found = sorted(self._db.ask(_INDEXED, *self._own), key=lambda row: -int(row[1]))
        return {name: not int(non_unique) for name, non_unique in found}

    def check_all_are_seen(self, changed: Set[str] | None) -> None:
        """Refuse a change of these columns, or a delete, that a hidden table may refer to."""
        lowered = {name.lower() for name in (self.indexed if changed is None else changed)}
        if self._enforced is not None:
            for key in self._hidden:
                if changed is None or key.column.lower() in lowered:
                    child = backquoted(key.database, key.table)
                    raise self._refusal(f"{child}, which this user cannot read, refers", child)
        # InnoDB lets a foreign key refer only to indexed columns.
        elif any(name.lower() in lowered for name in self.indexed) and not self._sees_database:
            cause = "tables that this user cannot see may refer"
            raise self._refusal(cause, f"{backquoted(self._own[0])}.*")

    def _refusal(self, cause: str, target: str) -> Refused:
        return Refused(
            f"{printable(cause, 300)} to rows that the plan removes or changes in {self._source}",
            f"Nothing was written. Run {printable(grant_select(self._db, target), 300)}.",
        )

    @cached_property
    def _sees_database(self) -> bool:
        return sees_all_tables(self._db, self._own[0])

    @cached_property
    def _enforced(self) -> list[EnforcedKey] | None:
        query = _MARIADB_ENFORCED if self._db.is_mariadb else _MYSQL_ENFORCED
        found = if_allowed(self._db, query, *map(self._db.server.folded, self._own))
        return None if found is None else [EnforcedKey(*row) for row in found]

    @cached_property
    def _hidden(self) -> list[EnforcedKey]:
        fold = self._db.server.folded
        seen = {(fold(k.sql), name.lower()) for k in self._all_referrers for name in k.columns}
        return [
            key
            for key in self._enforced or ()
            if (fold(backquoted(key.database, key.table)), key.column.lower()) not in seen
        ]

    @cached_property
    def _all_referrers(self) -> list[ForeignKey]:
        return self._referrers("")

    def _referrers(self, narrowing: str, *more: str) -> list[ForeignKey]:
        fold = self._db.server.folded
        found = self._db.ask(_REFERRERS.format(narrowing), *self._own, *more)
        own = [row for row in found if [*map(fold, row[5:])] == [*map(fold, self._own)]]
        return self._keys(own, is_parent=True)

    def _keys(self, found: Iterable[Any], *, is_parent: bool) -> list[ForeignKey]:
        keys = []
        for (_, *other), rows in groupby(found, lambda row: row[:3]):
            ours, theirs = self._speller(*self._own), self._speller(*other)
            parent, child = (ours, theirs) if is_parent else (theirs, ours)
            columns, sql = {parent(row[3]): child(row[4]) for row in rows}, backquoted(*other)
            keys.append(ForeignKey(other[1], self._db.server.identity(sql), sql, columns))
        return keys

    def _speller(self, database: str, table: str) -> Callable[[str], str]:
        """A function that gives a column's name as its table spells it."""
        own = {name.lower(): name for (name,) in self._db.ask(_COLUMNS, database, table)}
        return lambda name: own.get(name.lower(), name)
