"""The triggers of a MySQL table, and the tables that their text says they write."""

import re
from typing import NamedTuple

from party_client.sources.tables.engine import Verb
from party_client.sources.tables.mysql.connection import MySqlConnection

_TRIGGERS = """
SELECT trigger_name, LOWER(event_manipulation), action_statement FROM information_schema.triggers
WHERE event_object_schema = %s AND event_object_table = %s
"""
_NAME = r"(?:`(?:[^`]|``)+`|\"[^\"]+\"|[\w$]+)"
_WRITE = re.compile(
    rf"(?<!\bFOR )(?<!\bKEY )\b(INSERT|REPLACE|UPDATE|DELETE)"
    rf"(?:\s+(?:LOW_PRIORITY|HIGH_PRIORITY|QUICK|IGNORE|INTO|FROM)\b)*"
    rf"\s+(?:({_NAME})\s*\.\s*)?({_NAME})",
    re.IGNORECASE,
)
_TEXT = re.compile(
    r"'(?:[^'\\]|\\.)*'|/\*(?!M?!).*?\*/|(?:-- |#)[^\n]*|(`[^`]*`|\"[^\"]*\")", re.DOTALL
)
_ROUTINES = "SELECT routine_name FROM information_schema.routines WHERE routine_type = 'FUNCTION'"
_VERBS: dict[str, tuple[Verb, ...]] = {
    "INSERT": ("insert", "update"),
    "REPLACE": ("insert", "update", "delete"),
    "UPDATE": ("update",),
    "DELETE": ("delete",),
}


class TriggerWrite(NamedTuple):
    """A table that a trigger's text writes, and what that statement can do to its rows."""

    database: str
    table: str
    verbs: tuple[Verb, ...]


class Trigger(NamedTuple):
    """A trigger, with the `verb` that fires it. Without the TRIGGER privilege it has no `body`."""

    name: str
    verb: Verb
    body: str | None

    def targets(self, database: str) -> list[TriggerWrite]:
        return [
            TriggerWrite(_unquoted(schema) or database, _unquoted(table), _VERBS[word.upper()])
            for word, schema, table in _WRITE.findall(_code(self.body))
        ]

    def is_opaque(self, db: MySqlConnection) -> bool:
        """Whether its text is hidden or calls a routine, and so may not show all that it writes."""
        if not self.body:
            return True
        calls = [rf"\b{re.escape(name)}`?\s*\(" for (name,) in db.ask(_ROUTINES)]
        return bool(re.search("|".join([r"\bCALL\b", *calls]), _code(self.body), re.IGNORECASE))


def triggers_of(db: MySqlConnection, database: str, table: str) -> list[Trigger]:
    return [Trigger(*row) for row in db.ask(_TRIGGERS, database, table)]


def _code(body: str | None) -> str:
    """A trigger's text without its strings and comments, and with single spaces."""
    return re.sub(r"\s+", " ", _TEXT.sub(lambda match: match[1] or " ", body or ""))


def _unquoted(name: str) -> str:
    return name[1:-1].replace("``", "`") if name.startswith(("`", '"')) else name
