"""Parses what the engines' dump programs print.

A dump is a dict with a Counter of rows for each table that has any. A row is a frozenset of
(column, text) pairs, where the text is as the program printed it.
"""

import re
from collections import Counter, defaultdict

_NAME = r'"(?:[^"]|"")*"|`(?:[^`]|``)*`|[^\s"`(),.]+'
_NAMES = rf"\(((?:(?:{_NAME})(?:, )?)*)\)"
_COPY = re.compile(rf"^COPY ({_NAME})\.({_NAME}) {_NAMES} FROM stdin;\n(.*?)^\\\.$", re.M | re.S)
_INSERT = re.compile(rf"^INSERT INTO ({_NAME}) (?:{_NAMES} )?VALUES\s*\(", re.M)
_STANDARD_TOKEN = re.compile(r"'[^']*'|[^'(),]+|.", re.S)
_MYSQL_TOKEN = re.compile(r"'(?:[^'\\]|\\.)*'|[^'(),]+|.", re.S)


def parse_pg_dump(text):
    dump = defaultdict(Counter)
    for schema, table, names, lines in _COPY.findall(text):
        name = f"{_unquoted(schema)}.{_unquoted(table)}".removeprefix("public.")
        for line in lines.split("\n")[:-1]:
            dump[name][_row(_listed(names), line.split("\t"))] += 1
    return dict(dump)


def parse_mysqldump(text):
    return _parse_inserts(text, _MYSQL_TOKEN, {})


def parse_sqlite_dump(text, columns):
    """This dump does not name columns, so `columns` has each table's. Any other's are numbered."""
    return _parse_inserts(text, _STANDARD_TOKEN, columns)


def _parse_inserts(text, token, columns):
    dump, position = defaultdict(Counter), 0
    while found := _INSERT.search(text, position):
        table, cells, depth = _unquoted(found[1]), [""], 1
        for piece in token.finditer(text, found.end()):
            if not (depth := depth + (piece[0] == "(") - (piece[0] == ")")):
                break
            if piece[0] == "," and depth == 1:
                cells.append("")
            else:
                cells[-1] += piece[0]
        position = piece.end()
        assert text[position] == ";", f"more than one row in {found[0]}"
        # MySQL 8.4 prints a stray comma if the first column is a generated one.
        cells = cells if cells[0] else cells[1:]
        names = _listed(found[2]) if found[2] else columns.get(table, range(len(cells)))
        dump[table][_row(names, cells)] += 1
    return dict(dump)


def _row(names, cells):
    return frozenset(zip(names, cells, strict=True))


def _listed(names):
    return list(map(_unquoted, re.findall(_NAME, names)))


def _unquoted(name):
    return name[1:-1].replace(name[0] * 2, name[0]) if name[0] in '"`' else name
