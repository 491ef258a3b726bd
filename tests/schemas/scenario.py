"""All that a seed decides: the schema, each copy's rows, and how setrelay is run on them."""

from dataclasses import dataclass
from random import Random

from tests.schemas.drift import RowGenerator
from tests.schemas.generator import NOTE, SchemaGenerator
from tests.schemas.schema import NUMBER


@dataclass(frozen=True)
class Scope:
    """What a run compares of one dumped table: all but some columns, and rows that a view hides."""

    name: str
    key: tuple[str, ...]
    hidden_columns: frozenset[str] = frozenset()
    hidden_cell: tuple[str, str] | None = None


class Scenario:
    """One seed's case.

    `scopes` must be compared. `skippable` are the dumped tables that were asked for too, but may be
    left out if the report names them, by any of the names that are given for each.
    """

    def __init__(self, engine, seed):
        random = Random(f"{engine} {seed}")
        self.schema = schema = SchemaGenerator(random, engine).generate()
        self.is_majority = random.random() < 0.25
        # A script is not checked as it runs, so nothing is promised about its triggers.
        self.is_scripted = not (self.is_majority or schema.trigger) and random.random() < 0.2
        self.options = {"policy": "majority" if self.is_majority else "from:1"}
        self.scopes, self.skippable, self._tables = [], {}, []
        if schema.view and random.random() < 0.8:
            self._choose_view(random)
        else:
            self._choose_tables(random)
        rows = RowGenerator(random, schema)
        self.common_rows = rows.common_rows()
        counts = [random.choice([0, 0, 1, 3]), random.choice([0, 1, 2, 4, 6, 9])]
        self.drifts = [rows.drift(n) for n in counts + [random.randint(0, 4)] * self.is_majority]

    def __str__(self):
        schema = self.schema
        lines = [*schema.before_rows(), *self.common_rows]
        for number, drift in enumerate(self.drifts, 1):
            lines += [f"-- only in copy {number}", *drift]
        lines += ["-- in all", *schema.after_rows(), f"-- {self.options}, sql: {self.is_scripted}"]
        return "".join(f"{line};\n" for line in lines)

    @property
    def leaves_out_an_heir(self):
        """If so, a row is not added if the heir has it, or another with its key."""
        return any(t.inherits in self._tables and t not in self._tables for t in self.schema.tables)

    def may_be_refused(self):
        """Whether anything in it is a documented cause to refuse a repair."""
        schema, tables = self.schema, self._tables
        if schema.trigger and schema.trigger.table in tables:
            return True
        if schema.view and self.options.get("table") == [schema.view.name]:
            return True
        if any(table.unique or "MyISAM" in table.options for table in tables):
            return True
        compared = {scope.name for scope in self.scopes}
        for link in schema.references:
            ends = {*link.child.parts, *link.parent.parts}
            # A majority may keep a child, and not its parent.
            if ends & compared and (self.is_majority or ends - compared):
                return True
        return False

    def _choose_view(self, random):
        view, table = self.schema.view, self.schema.view.table
        self.options["table"], self._tables = [view.name], [table]
        if key := table.key if random.random() < 0.6 else []:
            self.options["key"] = key
        hidden = frozenset(column.name for column in table.stored) - set(view.columns)
        cell = (NUMBER, view.hides) if view.hides else None
        self.scopes = [Scope(part, tuple(key), hidden, cell) for part in table.parts]

    def _choose_tables(self, random):
        tables = self.schema.tables
        if random.random() < 0.55:
            self.options["all_tables"] = True
            self._tables = [t for t in tables if not (t.namespace or t.is_virtual)]
            parts = [(table, part) for table in self._tables for part in table.parts]
            others = (table for table in tables if table not in self._tables)
            self.skippable = {part: _bare(table) for table in others for part in table.parts}
        else:
            ordinary = [table for table in tables if not table.is_virtual]
            self._tables = random.sample(ordinary, random.randint(1, len(ordinary)))
            self.options["table"], parts = [], []
            for table in self._tables:
                is_whole = random.random() < 0.8
                self.options["table"].append(table.path() if is_whole else table.parts[0])
                parts += [(table, part) for part in table.parts[: None if is_whole else 1]]
            for heir in tables:
                if heir.inherits in self._tables and heir not in self._tables:
                    self.skippable[heir.path()] = _bare(heir, heir.inherits)
        if not parts:
            self.options.pop("all_tables")
            self.skippable = {}
            return self._choose_tables(random)
        hidden = frozenset()
        if any(c.name == NOTE for t in self._tables for c in t.columns) and random.random() < 0.4:
            self.options["ignore_columns"], hidden = NOTE, frozenset([NOTE])
        self.scopes = [Scope(part, tuple(table.key), hidden) for table, part in parts]
        return None


def _bare(*tables):
    """Their names without quotes, since a report may or may not quote a name."""
    return {table.path().replace('"', "") for table in tables}
