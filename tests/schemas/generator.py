"""Draws a random schema for one engine."""

from tests.schemas.schema import NUMBER, Column, Reference, Schema, Table, Trigger, View
from tests.schemas.vocabulary import KEY_TYPES, NAMES, OTHER_TYPES, SMALL, SqlType, quoted, texts

# The column that --ignore-columns may name.
NOTE = "note"
_NOTES = SqlType("varchar(20)", texts("first", "second", "third", ""))
_ACTIONS = ["NO ACTION", "RESTRICT", "CASCADE", "CASCADE", "SET NULL", "SET DEFAULT"]


class SchemaGenerator:
    """Makes one schema, of one to four tables and what may go with them."""

    def __init__(self, random, engine):
        self._random, self._engine = random, engine
        self._is_mysql = engine in ("mysql", "mariadb")
        self._names = random.sample(NAMES, len(NAMES))
        self._schema = Schema(engine)

    def generate(self):
        schema, random = self._schema, self._random
        schema.tables += [self._table() for _ in range(random.choice([1, 2, 2, 3, 3, 4]))]
        for _ in range(random.randint(0, len(schema.tables) + 1)):
            self._add_reference()
        ordinary = list(schema.tables)
        if self._engine == "postgresql" and self._chance(0.2):
            self._add_heir(random.choice(ordinary))
        if self._engine == "sqlite" and self._chance(0.15):
            self._add_virtual_table(random.choice(ordinary))
        if self._chance(0.25):
            self._add_trigger(random.choice(ordinary))
        if self._chance(0.06 if self._is_mysql else 0.15):
            self._add_view(random.choice(ordinary))
        return schema

    def _chance(self, share):
        return self._random.random() < share

    def _column_name(self, table):
        taken = {column.name for column in table.columns}
        return self._random.choice([name for name in NAMES if name not in taken])

    def _table(self):
        random, engine = self._random, self._engine
        table = Table(self._names.pop(), [Column(NUMBER, SMALL)], [])
        for place in range(random.choice([0, 1, 1, 1, 2])):
            kind = random.choice([k for k in KEY_TYPES[engine] if not (place and k.extra)])
            table.key.append(name := self._column_name(table))
            table.columns.append(Column(name, kind, is_nullable=False))
        for _ in range(random.randint(0, 3)):
            kind = random.choice(OTHER_TYPES[engine] + KEY_TYPES[engine][:5])
            hidden = "INVISIBLE" if self._is_mysql and self._chance(0.1) else ""
            table.columns.append(Column(self._column_name(table), kind, hidden))
        if self._chance(0.4):
            table.columns.append(Column(NOTE, _NOTES, random.choice(["", "DEFAULT 'unset'"])))
        if self._chance(0.25):
            storage = "STORED" if engine == "postgresql" else random.choice(["STORED", "VIRTUAL"])
            clause = f"GENERATED ALWAYS AS ({NUMBER} + 100) {storage}"
            table.columns.append(Column(self._column_name(table), SMALL, clause, is_generated=True))
        random.shuffle(table.columns)
        self._choose_storage(table)
        if "PARTITION" not in table.options and self._chance(0.25):
            stored = [c.name for c in table.columns if c.clause.endswith("STORED")]
            clauses = {"sqlite": "ON CONFLICT REPLACE", "postgresql": "DEFERRABLE"}
            clause = clauses.get(engine, "") if self._chance(0.3) else ""
            table.unique[random.choice([NUMBER, *stored * 2])] = clause
        return table

    def _choose_storage(self, table):
        by = quoted(table.key[0] if table.key else NUMBER)
        if self._engine == "sqlite":
            table.options = "WITHOUT ROWID" if table.key and self._chance(0.25) else ""
        elif self._engine == "postgresql":
            table.namespace = "other" if self._chance(0.1) else ""
            if self._chance(0.25):
                table.options = f"PARTITION BY HASH ({by})"
                table.partitions = [f"{table.name} {place}" for place in range(2)]
        elif self._chance(0.1) and all(column.type.sql != "point" for column in table.columns):
            table.options = f"PARTITION BY KEY ({by}) PARTITIONS 2"
        elif self._chance(0.02):
            table.options = "ENGINE=MyISAM"
        elif self._engine == "mariadb" and self._chance(0.12):
            table.options = "WITH SYSTEM VERSIONING"

    def _add_reference(self):
        """Any table may refer to any, so some refer to themselves and some form cycles."""
        random, tables = self._random, self._schema.tables
        able = [t for t in tables if not (self._is_mysql and t.options[:4] in ("PART", "ENGI"))]
        targets = [(table, table.key) for table in able if table.key]
        targets += [
            (table, [name])
            for table in able
            for name, clause in table.unique.items()
            if clause != "DEFERRABLE"
        ]
        if not targets:
            return
        parent, theirs = random.choice(targets)
        child = random.choice(able + [table for table in able if table is not parent])
        # There, MariaDB's own cascades leave orphans, which no undo could put back.
        if child is parent and "VERSIONING" in child.options:
            return
        is_required = tables.index(parent) < tables.index(child) and self._chance(0.3)
        # MariaDB lets no null cascade into a required column.
        is_required &= self._engine != "mariadb" or theirs == parent.key
        columns = {}
        for name in theirs:
            columns[own := self._column_name(child)] = name
            kind = parent.column(name).type._replace(extra="")
            child.columns.append(Column(own, kind, is_nullable=not is_required))
        actions = _ACTIONS[: 4 if is_required else 5 if self._is_mysql else 6]
        clause = f"ON DELETE {random.choice(actions)} ON UPDATE {random.choice(actions)}"
        if not self._is_mysql and self._chance(0.2):
            clause += " DEFERRABLE INITIALLY DEFERRED"
        parts = [random.choice([None, *table.partitions[:1]]) for table in (child, parent)]
        # PostgreSQL cannot let a partition refer to its own table.
        parts = [None, None] if child is parent else parts
        other_case = self._engine != "postgresql" and self._chance(0.2)
        self._schema.references.append(
            Reference(child, parent, columns, clause, *parts, other_case)
        )

    def _add_heir(self, parent):
        if not parent.partitions:
            columns = [*parent.columns, Column(self._column_name(parent), SMALL)]
            key = parent.key if self._chance(0.5) else []
            options = f"INHERITS ({parent.sql()})"
            heir = Table(self._names.pop(), columns, key, options=options, inherits=parent)
            self._schema.tables.append(heir)

    def _add_virtual_table(self, namesake):
        """An ordinary table is renamed to look like one of its shadow tables."""
        columns = [Column(NUMBER, SMALL), Column("body", _NOTES)]
        self._schema.tables.append(Table("search", columns, [], is_virtual=True))
        namesake.name = "search_history"

    def _add_trigger(self, table):
        random, schema = self._random, self._schema
        own = {"sqlite": ["skip"], "postgresql": ["skip", "alter"]}.get(self._engine, ["alter"])
        effect = random.choice(["insert", "insert", "update", "update", "delete", "fail", *own])
        target = table
        if effect in ("insert", "update", "delete"):
            # An update of a unique column could cascade, and MySQL bars a trigger's own table.
            others = [t for t in schema.tables if not (t.unique or (self._is_mysql and t is table))]
            if effect != "insert" and others and self._chance(0.6):
                target = random.choice(others)
            else:
                schema.tables.append(target := Table("audit_log", [Column(NUMBER, SMALL)], []))
        events = ["INSERT", "UPDATE"] + ["DELETE"] * (effect != "alter")
        events = random.sample(events, random.randint(1, len(events)))
        part = random.choice([None, *table.partitions])
        schema.trigger = Trigger(table, part, events, effect, target)

    def _add_view(self, table):
        if not any(other.inherits is table for other in self._schema.tables):
            left_out = NOTE if self._chance(0.5) else None
            columns = [column.name for column in table.stored if column.name != left_out]
            hides = self._random.choice(SMALL.values[1:]) if self._chance(0.3) else None
            self._schema.view = View(self._names.pop(), table, columns, hides)
