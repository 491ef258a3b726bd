"""Reads from a CREATE statement what SQLite's pragmas do not tell."""

import re
from collections.abc import Iterator, Sequence

_TOKEN = re.compile(
    r"""--[^\n]*|/\*.*?(?:\*/|\Z)|'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^\]]*\]"""
    r"|[\w$\x80-\U0010ffff]+|\S",
    re.DOTALL,
)
_AFTER_THE_TABLE = {"where", "order"}
_MERGES_ROWS = {"group", "having", "union", "intersect", "except", "limit"}


def folded(name: str) -> str:
    """A name as SQLite compares it. It folds the case of ASCII letters only, and so do bytes."""
    return name.encode().lower().decode()


def trigger_verb(sql: str) -> str:
    """The kind of statement that fires a trigger."""
    return next(token for token in _tokens(sql) if token in ("insert", "update", "delete"))


def mentions(sql: str) -> dict[str, set[str]]:
    """The names in each column's definition, for a CREATE TABLE. All are folded."""
    found: dict[str, set[str]] = {}
    for first, *rest in filter(None, _split(_in_parentheses(_tokens(sql)))):
        found.setdefault(_name(first), set()).update(map(_name, rest))
    return found


def module(sql: str) -> tuple[str, dict[str, str]]:
    """The module of a CREATE VIRTUAL TABLE, and its options of the form NAME=VALUE."""
    tokens = _tokens(sql)
    arguments = (each for each in _split(_in_parentheses(tokens)) if each[1:2] == ["="])
    options = {_name(each[0]): "".join(map(_name, each[2:])) for each in arguments}
    return _name(tokens[tokens.index("using") + 1]), options


def projection(sql: str) -> tuple[str, list[str | None]] | None:
    """The one table that a CREATE VIEW shows row for row, and what each result column shows.

    That is a column's name, `*`, or None for an expression. Any other view gives None.
    """
    outer = list(_outermost(_tokens(sql)))
    query = outer[outer.index("as") + 1 :]
    if query[0] != "select" or query[1] == "distinct" or "from" not in query:
        return None
    start = query.index("from")
    end = next((i for i, token in enumerate(query) if token in _AFTER_THE_TABLE), len(query))
    if _MERGES_ROWS & set(query) or not (table := _plain(query[start + 1 : end])):
        return None
    return table, list(map(_plain, _split(query[1:start])))


def _plain(tokens: Sequence[str]) -> str | None:
    """NAME, if the tokens are `[OWNER.]NAME [[AS] ALIAS]`."""
    while tokens[1:2] == ["."]:
        tokens = tokens[2:]
    alias = tokens[2:] if tokens[1:2] == ["as"] else tokens[1:]
    if not tokens or len(alias) > 1 or {"()", "isnull", "notnull"} & set(tokens):
        return None
    return _name(tokens[0]) if re.match(r'[^\W\d]|["`\[*]', tokens[0]) else None


def _tokens(sql: str) -> list[str]:
    return [token for token in _TOKEN.findall(folded(sql)) if not token.startswith(("--", "/*"))]


def _name(token: str) -> str:
    quote = token[0]
    if quote in "'\"`":
        return token[1:-1].replace(quote * 2, quote)
    return token[1:-1] if quote == "[" else token


def _depths(tokens: Sequence[str]) -> Iterator[tuple[str, int]]:
    """Each token, and how many parentheses are open before it."""
    depth = 0
    for token in tokens:
        yield token, depth
        depth += (token == "(") - (token == ")")


def _outermost(tokens: Sequence[str]) -> Iterator[str]:
    """The tokens, with one "()" for each group in parentheses."""
    return ("()" if token == "(" else token for token, depth in _depths(tokens) if not depth)


def _in_parentheses(tokens: Sequence[str]) -> list[str]:
    return [token for token, depth in _depths(tokens) if depth][:-1]


def _split(tokens: Sequence[str]) -> list[list[str]]:
    parts: list[list[str]] = [[]]
    for token, depth in _depths(tokens):
        if token == "," and not depth:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts
