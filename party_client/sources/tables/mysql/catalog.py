"""What the catalog of MySQL or MariaDB says about a table."""

import re
from collections.abc import Collection, Mapping, Set
from typing import NamedTuple

from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import Coverage, ForeignKey, Identity, Verb
from party_client.sources.tables.layout import Layout
from party_client.sources.tables.mysql.connection import MySqlConnection, backquoted
from party_client.sources.tables.mysql.field import Field
from party_client.sources.tables.mysql.foreign_keys import MySqlForeignKeys
from party_client.sources.tables.mysql.grants import declared_columns, grant_select
from party_client.sources.tables.mysql.names import VERSIONED, find_table
from party_client.sources.tables.mysql.triggers import triggers_of
from party_client.sources.waiting import Busy
from setrelay.errors import InputError
from setrelay.text import printable

_COLUMNS = """
SELECT column_name, LOWER(data_type), character_set_name, collation_name, numeric_precision,
    numeric_scale, LOWER(extra), COALESCE(column_default, 'NULL') <> 'NULL', generation_expression
FROM information_schema.columns WHERE table_schema = %s AND table_name = %s
"""
_KEY = """
SELECT column_name FROM information_schema.key_column_usage
WHERE table_schema = %s AND table_name = %s AND constraint_name = 'PRIMARY'
ORDER BY ordinal_position
"""
_NAME = re.compile(r"`((?:[^`]|``)+)`")
ROW_ID = "my_row_id"


class _Declared(NamedTuple):
    """A column as the catalog lists it."""

    name: str
    type: str
    charset: str | None
    collation: str | None
    precision: int | None
    scale: int | None
    extra: str
    has_default: bool
    expression: str | None

    @property
    def is_generated(self) -> bool:
        return bool(re.search(r"\bgenerated\b", self.extra))

    @property
    def inputs(self) -> set[str]:
        """The names in its expression, in lower case."""
        return {name.replace("``", "`").lower() for name in _NAME.findall(self.expression or "")}


class MySqlCatalog:
    """The definition of one MySQL table. `numbered` is its AUTO_INCREMENT column.

    `fields` are in the layout's order. A view has no `storage` engine. The key that MySQL generates
    is a column only with `reads_row_id`.
    """

    def __init__(
        self,
        db: MySqlConnection,
        source: str,
        database: str,
        table: str,
        selection: Selection,
        reads_row_id: bool,
    ) -> None:
        if not (found := find_table(db, database, table)):
            raise InputError(
                f"there is no table {source}", "Check --table: TABLE or DATABASE.TABLE."
            )
        self.database, self.name, type_, self.storage, self.has_transactions = found
        self.db, self.source, self.is_versioned = db, source, type_ == VERSIONED
        self.sql, self._selection = backquoted(self.database, self.name), selection
        self.foreign_keys = MySqlForeignKeys(db, source, self.database, self.name)
        # This keeps the columns as they are, and fails if the catalog would hide one from the user.
        db.fetch(f"SELECT * FROM {self.sql} WHERE FALSE")
        self._declared = self._columns()
        self._key = self._primary_key()
        self._skipped = self._skipped_columns(reads_row_id)
        self._check_invisible_columns()
        self.fields: dict[str, Field] = {}
        self.numbered: str | None = None
        columns = []
        for each in self._declared:
            if selection.reads(name := each.name) and name not in self._skipped:
                is_json = db.is_mariadb and each.type.endswith("text") and self._is_json(name)
                self.fields[name] = field = Field(
                    name,
                    "json" if is_json else each.type,
                    each.charset,
                    each.collation,
                    each.precision,
                    each.scale,
                )
                self.numbered = name if "auto_increment" in each.extra else self.numbered
                columns.append(field.column(bool(each.has_default) or name == self.numbered))
        self.layout = Layout(source, columns, self._key)

    def identity(self) -> Identity:
        return self.db.server.identity(self.sql)

    def coverage(self) -> Coverage:
        compared = self._selection.compared
        history = "its history, which system versioning keeps. Only the current rows are compared."
        return Coverage(
            skipped_columns={name: why for name, why in self._skipped.items() if compared([name])},
            skipped_rows=[history] if self.is_versioned else [],
            is_view=not self.storage,
            text_columns={name for name, field in self.fields.items() if field.is_text},
        )

    def estimated_rows(self) -> int:
        query = (
            "SELECT table_rows FROM information_schema.tables "
            "WHERE table_schema = %s AND table_name = %s"
        )
        found = self.db.fetch(query, self.database, self.name)
        return int(found[0][0] or 0) if found else 0

    def binary_widths(self) -> dict[str, int]:
        query = (
            "SELECT column_name, character_octet_length FROM information_schema.columns "
            "WHERE table_schema = %s AND table_name = %s AND data_type = 'binary'"
        )
        return dict(self.db.ask(query, self.database, self.name))

    def check_unchanged(self) -> None:
        if self._columns() != self._declared:
            raise Busy(f"the columns of {self.source} changed as it was opened", "Run again.")

    def check_transactions(self) -> None:
        if not self.storage:
            raise InputError(
                f"cannot insert into {self.source}: a view hides whether it has transactions",
                "Sync the view's base tables, or use --output.",
            )
        if not self.has_transactions:
            raise InputError(
                f"cannot add to {self.source}: its engine, {self.storage}, has no transactions",
                "Convert it with ALTER TABLE ... ENGINE=InnoDB, or use --output.",
            )

    def check_insertable(self) -> None:
        self.check_transactions()
        # This fails with no privilege, and on a read-only server.
        names = ", ".join(map(backquoted, self.fields))
        nulls = ", ".join(["NULL"] * len(self.fields))
        self.db.write(f"INSERT INTO {self.sql} ({names}) SELECT {nulls} FROM DUAL WHERE FALSE")

    @property
    def generated(self) -> list[str]:
        return [each.name for each in self._declared if each.is_generated]

    def generator_inputs(self) -> set[str]:
        """The columns that the expression of some generated column names."""
        used = {name for each in self._declared if each.is_generated for name in each.inputs}
        return {each.name for each in self._declared if each.name.lower() in used}

    def generated_columns(self) -> Mapping[str, Set[str]]:
        # A column with ON UPDATE changes along with any other, so it is left out.
        stored = {
            each.name.lower(): each.name
            for each in self._declared
            if not each.is_generated and "on update" not in each.extra
        }
        return {
            each.name: {stored[name] for name in each.inputs}
            for each in self._declared
            if each.is_generated and each.inputs and each.inputs <= stored.keys()
        }

    def changed_by(self, assigned: Set[str]) -> set[str]:
        """The columns that may change when an update assigns these."""
        inputs = self.generated_columns()
        return {*assigned, *(n for n in self.generated if inputs.get(n, assigned) & assigned)}

    def hidden_columns(self) -> list[str]:
        """None, since a view is never written, and a table with a hidden column is not opened."""
        return []

    def triggers(self, verbs: Collection[Verb] = ("insert", "update")) -> list[str]:
        found = triggers_of(self.db, self.database, self.name)
        return [trigger.name for trigger in found if trigger.verb in verbs]

    def references(self) -> list[ForeignKey]:
        return self.foreign_keys.references()

    def referrers(self, everywhere: bool = False) -> list[ForeignKey]:
        return self.foreign_keys.referrers(everywhere)

    def _columns(self) -> list[_Declared]:
        return sorted(_Declared(*row) for row in self.db.ask(_COLUMNS, self.database, self.name))

    def _primary_key(self) -> list[str]:
        key = [name for (name,) in self.db.ask(_KEY, self.database, self.name)]
        if not self.is_versioned:
            return key
        # The server adds the end of a row's period, which all current rows have in common.
        ends = [each.name for each in self._declared if each.expression == "ROW END"] or ["row_end"]
        return [name for name in key if name not in ends]

    def _skipped_columns(self, reads_row_id: bool) -> dict[str, str]:
        skipped = dict.fromkeys(self.generated, "it is generated")
        is_made_up = (
            self._key == [ROW_ID]
            and not self.db.is_mariadb
            and any(
                c.name == ROW_ID and c.extra == "auto_increment invisible" for c in self._declared
            )
        )
        # Once a foreign key refers to it, its numbers mean something.
        if (
            is_made_up
            and not reads_row_id
            and not any(ROW_ID in key.columns for key in self.referrers())
        ):
            skipped[ROW_ID] = "it is the invisible primary key that MySQL generates"
        return skipped

    def _check_invisible_columns(self) -> None:
        """MySQL's `SELECT *` passes over an invisible column that the user may not read."""
        if self.db.is_mariadb or not self.storage:
            return
        if (names := declared_columns(self.db, self.sql)) is None:
            grant = printable(grant_select(self.db, self.sql), 300)
            why = "grants on single columns would hide an invisible column"
            self._skipped["*"] = f"{why}. To see all: {grant}"
        for name in sorted(set(names or ()) - {each.name for each in self._declared}):
            if self._selection.reads(name):
                raise InputError(
                    f"this user may not read the invisible column '{printable(name)}' of "
                    f"{self.source}",
                    f"Run {printable(grant_select(self.db, self.sql), 300)}.",
                )

    def _is_json(self, name: str) -> bool:
        """Whether a MariaDB column is JSON, which its catalog hides from most users and in views.

        JSON_ARRAY nests a value of a JSON column, but quotes a value of a text column.
        """
        typed = f"COALESCE((SELECT {backquoted(name)} FROM {self.sql} WHERE FALSE), JSON_ARRAY())"
        return self.db.fetch(f"SELECT JSON_ARRAY({typed})") == [("[[]]",)]
