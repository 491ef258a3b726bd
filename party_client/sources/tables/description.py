"""Describes a source of tables: what the parties must agree on, and what is left out."""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

from party_client.sources.base import Description, Skipped
from party_client.sources.rows.selection import Selection
from party_client.sources.tables.engine import Coverage, TableEntry
from party_client.sources.tables.source_table import SourceTable


def describe_tables(
    tables: Sequence[SourceTable],
    entries: Sequence[TableEntry],
    coverages: Mapping[str, Coverage],
    selection: Selection,
) -> Description:
    """`entries` are all that were asked for, and `tables` those that are compared."""
    skipped = [Skipped(each.name, None, each.skipped) for each in entries if each.skipped]
    for table, coverage in coverages.items():
        skipped += [Skipped(table, None, why) for why in coverage.skipped_rows]
        columns = coverage.skipped_columns.items()
        skipped += [Skipped(table, n, why) for n, why in columns if selection.compared([n])]
    texts = {name for each in coverages.values() for name in selection.compared(each.text_columns)}
    common = Description(
        skipped=skipped,
        counts_copies=True,
        hides_rows=any(each.hides_rows for each in coverages.values()),
        is_view=any(each.is_view for each in coverages.values()),
        text_columns=texts,
    )
    if (first := tables[0]).shape.table is None:
        names = (
            n if n.isidentifier() else json.dumps(n) for n in selection.compared(first.columns)
        )
        settings = {"--format": "table", "columns": ", ".join(names)}
        return replace(common, settings=settings, columns=first.columns, key=first.key)
    checksums = {t.shape.table or "": _checksum(selection.compared(t.columns)) for t in tables}
    later = (selection.name(each.name) for each in entries if each.is_later and not each.skipped)
    later_tables = {name: checksums.pop(name) for name in sorted(later)}
    settings = {"--format": "table", "tables": json.dumps(checksums, separators=(",", ":"))}
    keys = {table.shape.table or "": table.key for table in tables}
    return replace(common, settings=settings, table_keys=keys, later_tables=later_tables)


def _checksum(columns: Sequence[str]) -> str:
    """Stands in for the column names, which for many tables would not fit in a message."""
    return f"{zlib.crc32(json.dumps(columns).encode()):08x}"
