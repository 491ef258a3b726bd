"""A row's table. In a run over several tables, each row begins with a tag that names its own.

The tag is the row's first column, whose name is empty: `{"":"orders","id":7}`. Only this module
knows that.
"""

import json
import re
from collections.abc import Iterable
from functools import lru_cache

from party_client.sources import rows

COLUMN = ""
_TAG = re.compile(rb'\{"":"(?:[^"\\]|\\.)*",')


@lru_cache(1024)
def prefix_for(table: str | None) -> bytes:
    """The bytes that a table's rows begin with. For None, those that every row begins with."""
    return b"{" if table is None else rows.encode({COLUMN: table})[:-1] + b","


def tagged(row: bytes, table: str | None) -> bytes:
    return row if table is None else prefix_for(table) + row[1:]


def untagged(item: bytes) -> bytes:
    return b"{" + item[found.end() :] if (found := _TAG.match(item)) else item


def table_of(item: bytes) -> str | None:
    """None for an item with no tag."""
    return _name_in(found[0]) if (found := _TAG.match(item)) else None


def rows_of(table: str | None, items: Iterable[bytes]) -> list[bytes]:
    """Those of the `items` that are rows of the table, still tagged."""
    prefix = prefix_for(table)
    return [item for item in items if item.startswith(prefix)]


@lru_cache(1024)
def _name_in(tag: bytes) -> str | None:
    try:
        return str(json.loads(tag[4:-1]))
    except ValueError:
        return None
