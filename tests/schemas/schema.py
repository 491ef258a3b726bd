"""A generated schema, and its SQL. MySQL is given it under ANSI_QUOTES."""

from dataclasses import dataclass, field

from tests.schemas.vocabulary import SqlType, quoted

# Every table has this small integer column, for conditions and triggers to use.
NUMBER = "n"


def listed(names):
    return ", ".join(map(quoted, names))


@dataclass
class Column:
    """A column. One that `is_generated` is NUMBER plus 100."""

    name: str
    type: SqlType
    clause: str = ""
    is_nullable: bool = True
    is_generated: bool = False

    @property
    def sql(self):
        null = "" if self.is_nullable else "NOT NULL"
        return f"{quoted(self.name)} {self.type.sql} {null} {self.type.extra} {self.clause}"


@dataclass(eq=False)
class Table:
    """A table. `partitions` are PostgreSQL's, which are tables with names of their own."""

    name: str
    columns: list[Column]
    key: list[str]
    namespace: str = ""
    unique: dict[str, str] = field(default_factory=dict)  # each column, with its clause
    options: str = ""
    partitions: list[str] = field(default_factory=list)
    inherits: "Table | None" = None
    is_virtual: bool = False

    @property
    def stored(self):
        return [column for column in self.columns if not column.is_generated]

    @property
    def parts(self):
        """The tables that hold its rows, as a dump and --table name them."""
        return [self.path(name) for name in self.partitions or [self.name]]

    def path(self, part=None):
        return ".".join(filter(None, [self.namespace, part or self.name]))

    def sql(self, part=None):
        return ".".join(map(quoted, filter(None, [self.namespace, part or self.name])))

    def column(self, name):
        return next(column for column in self.columns if column.name == name)


@dataclass
class Reference:
    """A foreign key. It may be declared on just one partition, or refer to just one."""

    child: Table
    parent: Table
    columns: dict[str, str]  # the parent's column for each of the child's
    clause: str
    child_part: str | None = None
    parent_part: str | None = None
    is_in_other_case: bool = False

    @property
    def sql(self):
        theirs = [
            name.upper() if self.is_in_other_case and name.isascii() else name
            for name in self.columns.values()
        ]
        return (
            f"FOREIGN KEY ({listed(self.columns)}) "
            f"REFERENCES {self.parent.sql(self.parent_part)} ({listed(theirs)}) {self.clause}"
        )


@dataclass
class Trigger:
    """Triggers on one table, one for each event. `effect` is what they do, maybe to `target`."""

    table: Table
    part: str | None
    events: list[str]
    effect: str
    target: Table


@dataclass
class View:
    """Some columns of a table. It may leave out the rows whose NUMBER is `hides`."""

    name: str
    table: Table
    columns: list[str]
    hides: str | None


@dataclass
class Schema:
    """All that the copies of one seed have in common, but for their rows."""

    engine: str
    tables: list[Table] = field(default_factory=list)
    references: list[Reference] = field(default_factory=list)
    trigger: Trigger | None = None
    view: View | None = None

    def before_rows(self):
        statements = [each for table in self.tables for each in self._table(table)]
        for link in self.references:
            if not self._is_inline(link):
                statements.append(f"ALTER TABLE {link.child.sql(link.child_part)} ADD {link.sql}")
        return statements

    def after_rows(self):
        statements = list(self._view(self.view)) if self.view else []
        for event in self.trigger.events if self.trigger else ():
            statements += self._trigger(self.trigger, event)
        return statements

    def without_triggers(self):
        trigger = self.trigger
        table = f" ON {trigger.table.sql(trigger.part)}" * (self.engine == "postgresql")
        return [f"DROP TRIGGER tripwire_{event.lower()}{table}" for event in trigger.events]

    def _is_inline(self, link):
        """SQLite cannot add a foreign key later, and MySQL is slow to."""
        is_backward = self.tables.index(link.parent) <= self.tables.index(link.child)
        return self.engine == "sqlite" or (self.engine != "postgresql" and is_backward)

    def _table(self, table):
        if table.is_virtual:
            yield f"CREATE VIRTUAL TABLE {table.sql()} USING fts5({NUMBER}, body)"
            return
        inherited = table.inherits.columns if table.inherits else []
        lines = [column.sql for column in table.columns if column not in inherited]
        lines += [f"PRIMARY KEY ({listed(table.key)})"] if table.key else []
        lines += [f"UNIQUE ({quoted(name)}) {clause}" for name, clause in table.unique.items()]
        lines += [r.sql for r in self.references if r.child is table and self._is_inline(r)]
        yield f"CREATE TABLE {table.sql()} ({', '.join(lines)}) {table.options}"
        for place, part in enumerate(table.partitions):
            bounds = f"WITH (MODULUS {len(table.partitions)}, REMAINDER {place})"
            yield f"CREATE TABLE {table.sql(part)} PARTITION OF {table.sql()} FOR VALUES {bounds}"

    def _view(self, view):
        name, table, names = quoted(view.name), view.table.sql(), listed(view.columns)
        where = f"WHERE coalesce({NUMBER}, -1) <> {view.hides}" if view.hides else ""
        yield f"CREATE VIEW {name} AS SELECT {names} FROM {table} {where}"
        if self.engine == "sqlite" and view.table.key:
            new = ", ".join(f"NEW.{quoted(column)}" for column in view.columns)
            old = " AND ".join(f"{quoted(c)} = OLD.{quoted(c)}" for c in view.table.key)
            for event, body in {
                "INSERT": f"INSERT INTO {table} ({names}) VALUES ({new})",
                "UPDATE": f"UPDATE {table} SET ({names}) = ({new}) WHERE {old}",
                "DELETE": f"DELETE FROM {table} WHERE {old}",
            }.items():
                yield f"CREATE TRIGGER view_{event} INSTEAD OF {event} ON {name} BEGIN {body}; END"

    def _trigger(self, trigger, event):
        engine, row = self.engine, "OLD" if event == "DELETE" else "NEW"
        target = "ONLY " * (engine == "postgresql" and not trigger.target.partitions)
        target += trigger.target.sql()
        errors = {"sqlite": "SELECT RAISE(ABORT, 'no')", "postgresql": "RAISE 'no'"}
        when, body = {
            "insert": ("AFTER", f"INSERT INTO {trigger.target.sql()} ({NUMBER}) VALUES (77)"),
            "update": ("AFTER", f"UPDATE {target} SET {NUMBER} = {NUMBER} + 20 WHERE {NUMBER} < 6"),
            "delete": ("AFTER", f"DELETE FROM {target} WHERE {NUMBER} < 4"),
            "fail": ("BEFORE", errors.get(engine, "SIGNAL SQLSTATE '45000'")),
            "skip": ("BEFORE", "SELECT RAISE(IGNORE)" if engine == "sqlite" else "RETURN NULL"),
            "alter": ("BEFORE", f"{'SET ' * (engine != 'postgresql')}NEW.{NUMBER} = 5"),
        }[trigger.effect]
        name = f"tripwire_{event.lower()}"
        head = f"CREATE TRIGGER {name} {when} {event} ON {trigger.table.sql(trigger.part)}"
        if engine == "postgresql":
            # A trigger that updates its own table would fire itself.
            code = f"BEGIN IF pg_trigger_depth() = 1 THEN {body}; END IF; RETURN {row}; END"
            yield f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $code${code}$code$"
            yield f"{head} FOR EACH ROW EXECUTE FUNCTION {name}()"
        else:
            yield f"{head} FOR EACH ROW BEGIN {body}; END"
