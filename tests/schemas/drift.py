"""Draws the rows of a schema, and the ways in which a copy drifts, as SQL statements.

The engine may refuse a statement or cascade it. That is harmless, since only its dump says what a
copy holds.
"""

from tests.schemas.schema import NUMBER, listed
from tests.schemas.vocabulary import quoted


class RowGenerator:
    """Writes statements, and remembers their rows so that later ones can refer to them."""

    def __init__(self, random, schema):
        self._random, self._schema = random, schema
        self._rows = {table: [] for table in schema.tables}

    def common_rows(self):
        random, tables = self._random, self._schema.tables
        statements = [self._insert(t) for t in tables for _ in range(random.choice([0, 4, 6, 8]))]
        # Only an update can close a cycle.
        for link in self._schema.references:
            statements += [self._relink(link) for _ in self._rows[link.child][:3]]
        return statements

    def drift(self, count):
        """The changes to one copy."""
        random, common = self._random, self._rows
        self._rows = {table: list(rows) for table, rows in common.items()}
        statements = []
        for _ in range(count):
            table = random.choice(self._schema.tables)
            changes = [self._insert, self._update, self._update, self._delete, self._family]
            changes += [self._swap] if table.key else [self._repeat] * 2
            change = random.choice(changes) if self._rows[table] else self._insert
            made = change(table)
            statements += [made] if isinstance(made, str) else made
        self._rows = common
        return statements

    def _value(self, column):
        is_null = column.is_nullable and self._random.random() < 0.15
        return "NULL" if is_null else self._random.choice(column.type.values)

    def _parent_of(self, link, row=None):
        """The child's cells for this row of the parent, or for any."""
        rows = self._rows[link.parent]
        if not (row := row or (rows and self._random.choice(rows))):
            return dict.fromkeys(link.columns, "NULL")
        cells = {own: row.get(name, f"{row[NUMBER]} + 100") for own, name in link.columns.items()}
        if self._random.random() < 0.15:
            # Some collations take this for the same parent.
            return {own: {"'a'": "'A'", "'b'": "'B'"}.get(c, c) for own, c in cells.items()}
        return cells

    def _insert(self, table, given=()):
        row = {column.name: self._value(column) for column in table.stored}
        for link in self._schema.references:
            if link.child is table:
                is_optional = all(table.column(name).is_nullable for name in link.columns)
                is_null = is_optional and self._random.random() < 0.3
                row |= dict.fromkeys(link.columns, "NULL") if is_null else self._parent_of(link)
        return self._insert_row(table, row | dict(given))

    def _insert_row(self, table, row):
        self._rows[table].append(row)
        clause = "OVERRIDING SYSTEM VALUE " * (self._schema.engine == "postgresql")
        return (
            f"INSERT INTO {table.sql()} ({listed(row)}) {clause}VALUES ({', '.join(row.values())})"
        )

    def _repeat(self, table):
        row = self._random.choice(self._rows[table])
        return [self._insert_row(table, row) for _ in range(self._random.randint(1, 2))]

    def _family(self, table):
        """A new row and a child in each table that refers to it. A cycle may be closed too."""
        statements, row = [self._insert(table)], self._rows[table][-1]
        links = self._schema.references
        for link in (link for link in links if link.parent is table):
            statements.append(self._insert(link.child, self._parent_of(link, row)))
            for back in links:
                if (back.child, back.parent) == (table, link.child) and self._random.random() < 0.5:
                    cells = self._parent_of(back, self._rows[link.child][-1])
                    statements.append(self._set(table, cells, row))
        return statements

    def _update(self, table):
        column = self._random.choice(table.stored)
        for link in self._schema.references:
            if link.child is table and column.name in link.columns:
                return self._relink(link)
        return self._set(table, {column.name: self._value(column)})

    def _swap(self, table):
        first, second = self._random.choices(self._rows[table], k=2)
        steps = [(first, "NULL"), (second, first[NUMBER]), (first, second[NUMBER])]
        return [self._set(table, {NUMBER: value}, row) for row, value in steps]

    def _relink(self, link):
        return self._set(link.child, self._parent_of(link))

    def _set(self, table, cells, row=None):
        assigned = ", ".join(f"{quoted(name)} = {cell}" for name, cell in cells.items())
        return f"UPDATE {table.sql()} SET {assigned} WHERE {self._finding(table, row)}"

    def _delete(self, table):
        return f"DELETE FROM {table.sql()} WHERE {self._finding(table)}"

    def _finding(self, table, row=None):
        row = row or self._random.choice(self._rows[table])
        return " AND ".join(
            f"{quoted(name)} {'IS' if row[name] == 'NULL' else '='} {row[name]}"
            for name in table.key or [NUMBER]
        )
