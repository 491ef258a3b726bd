"""Measures what a block of statements writes in MySQL, beyond the rows of its own statements.

The session's status counts the statements and rows of triggers, but not by table. A cascade
shows only in InnoDB's count for the transaction, which needs the PROCESS privilege.
"""

import secrets
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from party_client.sources.tables.engine import PlannedWrites, SideEffect, Verb
from party_client.sources.tables.mysql.connection import MySqlConnection, backquoted
from party_client.sources.tables.mysql.grants import if_allowed
from party_client.sources.tables.mysql.names import find_table
from party_client.sources.tables.mysql.table import MySqlTable
from party_client.sources.tables.mysql.triggers import triggers_of

_ROWS: dict[Verb, str] = {
    "insert": "Handler_write",
    "update": "Handler_update",
    "delete": "Handler_delete",
}
_STATEMENTS = [
    *(f"Com_{verb}{form}" for verb in ("insert", "replace") for form in ("", "_select")),
    *(f"Com_{verb}{form}" for verb in ("update", "delete") for form in ("", "_multi")),
]
_STATUS = f"SHOW SESSION STATUS WHERE variable_name IN {(*_ROWS.values(), *_STATEMENTS)}"
_MODIFIED = """
SELECT %s, trx_query, trx_rows_modified FROM information_schema.innodb_trx
WHERE trx_mysql_thread_id = CONNECTION_ID()
"""
# InnoDB refreshes that table only when nobody has read it for a tenth of a second.
_REFRESH_SECONDS, _TRIES = 0.11, 5
_UNSEEN = "(hidden without the TRIGGER privilege)"


@contextmanager
def observing(db: MySqlConnection, planned: Sequence[PlannedWrites]) -> Iterator[list[SideEffect]]:
    plans = [(p.table, p.counts) for p in planned if isinstance(p.table, MySqlTable)]
    may_cascade = any(
        table.catalog.foreign_keys.may_cascade
        for table, counts in plans
        if counts.get("update") or counts.get("delete")
    )
    effects: list[SideEffect] = []
    modified = _rows_modified(db) if may_cascade else None
    before = _status(db)
    yield effects
    counted = _status(db) - before
    own: Counter[Verb] = Counter()
    for table, counts in plans:
        own.update(counts)
        if table.catalog.is_versioned:
            # An update also inserts the old version, and a delete is an update of the row's end.
            own.update({"insert": counts.get("update", 0), "update": counts.get("delete", 0)})
    beyond: dict[Verb, int] = {}
    # The counts of rows include the server's temporary tables, so they are no proof on their own.
    if sum(counted[name] for name in _STATEMENTS) > counted["own"]:
        beyond = {v: counted[name] - own[v] for v, name in _ROWS.items() if counted[name] > own[v]}
        fired = [(t, verb) for t, counts in plans for verb, count in counts.items() if count]
        # The text of a join does not say plainly which of its tables is written.
        has_joins = bool(counted["Com_update_multi"] + counted["Com_delete_multi"])
        effects += _of_triggers(db, fired, list(beyond), has_joins) if beyond else []
    if modified is not None and (now := _rows_modified(db)) is not None:
        # An update of a primary key counts twice.
        twice = sum(counts.get("update", 0) for table, counts in plans if table.updates_keys)
        twice += beyond.get("update", 0)
        if now - modified > own.total() + sum(beyond.values()) + twice:
            effects.append(SideEffect(None, None, "delete" if own["delete"] else "update", ()))


def _status(db: MySqlConnection) -> Counter[str]:
    return Counter({name: int(value) for name, value in db.ask(_STATUS)} | {"own": db.writes})


def _rows_modified(db: MySqlConnection) -> int | None:
    """The transaction's count, or None if the user may not read it, or it is never fresh."""
    if not db.rows_written:
        return 0
    for _ in range(_TRIES):
        if (found := if_allowed(db, _MODIFIED, secrets.token_hex(8))) is None:
            break
        for token, query, count in found:
            if token in (query or ""):
                return int(count)
        time.sleep(_REFRESH_SECONDS)
    return None


def _of_triggers(
    db: MySqlConnection,
    fired: Sequence[tuple[MySqlTable, Verb]],
    verbs: Sequence[Verb],
    has_joins: bool,
) -> list[SideEffect]:
    """Put measured writes down to the tables that the triggers name, and those triggers' own."""
    waiting = [
        (table.catalog.database, trigger)
        for table, verb in fired
        for trigger in triggers_of(db, table.catalog.database, table.catalog.name)
        if trigger.verb == verb
    ]
    names, opaque = [trigger.name for _, trigger in waiting], []
    writers: dict[tuple[str, str, Verb], set[str]] = {}
    while waiting:
        database, trigger = waiting.pop()
        opaque += [trigger.name] if trigger.is_opaque(db) else []
        for target in trigger.targets(database):
            if not (found := find_table(db, target.database, target.table)) or not found.storage:
                opaque.append(trigger.name)
                continue
            for verb in target.verbs:
                if (write := (found.database, found.name, verb)) not in writers:
                    further = triggers_of(db, found.database, found.name)
                    waiting += [(found.database, each) for each in further if each.verb == verb]
                writers.setdefault(write, set()).add(trigger.name)
    effects = [
        SideEffect(table, db.server.identity(backquoted(database, table)), verb, sorted(own))
        for (database, table, verb), own in writers.items()
        if verb in verbs
    ]
    if opaque or has_joins or not writers:
        effects += [SideEffect(None, None, verb, opaque or names or [_UNSEEN]) for verb in verbs]
    return effects
