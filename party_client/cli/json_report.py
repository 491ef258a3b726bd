"""The report for scripts."""

import json
import sys
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from party_client.report.report import Report, fields_of
from party_client.result.result import item_fields

if TYPE_CHECKING:
    from party_client.run.sketch_files import Decoded

_ENTRIES_AT_ONCE = 1000


def show(reports: Sequence[Report]) -> None:
    sys.stdout.writelines(text_of(reports))
    sys.stdout.flush()


def text_of(reports: Sequence[Report]) -> Iterator[str]:
    """One object, or a list for several sources or tables, in pieces that end in one line end."""
    is_list = len(reports) > 1 or reports[0].table is not None
    yield "[" * is_list
    for position, report in enumerate(reports):
        yield ", " * bool(position)
        yield from _pieces(fields_of(report))
    yield "]" * is_list + "\n"


def show_decoded(decoded: "Decoded") -> None:
    report = {name: value for name, value in vars(decoded).items() if name != "lacked"}
    report["held"] = [item_fields(item) | {"owner": owner} for item, owner in decoded.held]
    report["missing"] = [{"key": key, "owner": owner} for key, owner in decoded.lacked]
    print(json.dumps(report), flush=True)


def _pieces(value: object) -> Iterator[str]:
    if isinstance(value, dict) and value:
        for position, (name, each) in enumerate(value.items()):
            yield f"{', ' if position else '{'}{json.dumps(name)}: "
            yield from _pieces(each)
        yield "}"
    elif isinstance(value, Iterator):
        before = "["
        while entries := list(islice(value, _ENTRIES_AT_ONCE)):
            yield before + json.dumps(entries)[1:-1]
            before = ", "
        yield "[]" if before == "[" else "]"
    else:
        yield json.dumps(value)
