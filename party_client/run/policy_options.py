"""The policy's options, checked against the other options and against the source."""

import math
from functools import partial

from party_client.options import PolicyOptions, SourceOptions
from party_client.plan.choosers import Rank
from party_client.plan.guard import Guard
from party_client.plan.policy import Policy
from party_client.run.reading import Loaded
from party_client.sources.rows.selection import Selection
from setrelay.errors import InputError
from setrelay.text import listing, printable

MAX_RECHECK = 86400


def policy_from(options: PolicyOptions, reading: SourceOptions) -> Policy:
    kind, colon, truth = (options.policy or "union").partition(":")
    if not (truth if kind == "from" else kind in ("union", "majority", "changes") and not colon):
        raise InputError(
            f"'{printable(kind, 40)}{colon}' is not a policy",
            "Give --policy union, majority, from:NAME or changes.",
        )
    if kind != "union" and reading.where:
        raise InputError(
            "under --where, this policy would take a row that no longer matches for a deleted one",
            "Leave out --where.",
        )
    if truth and options.newest:
        raise InputError("--newest cannot be used with a source of truth", "Leave out --newest.")
    wait = options.recheck
    if wait is not None and not (math.isfinite(wait) and 0 <= wait <= MAX_RECHECK):
        raise InputError(f"--recheck must be from 0 to {MAX_RECHECK:,} seconds")
    if wait is not None and kind == "changes":
        raise InputError("--recheck cannot be used with --policy changes", "Leave out --recheck.")
    newest = _rank(options.newest, Selection.of(reading)) if options.newest else None
    return Policy(kind, truth or None, newest, Guard.parse(options.max_delete))


def check_newest(column: str, own: Loaded, reading: SourceOptions) -> None:
    if own.key is None:
        raise InputError(
            f"--newest settles conflicts, and the items of {own.source.name} have no key",
            "Give --key.",
        )
    columns = own.description.columns
    if columns is not None and Selection.of(reading).name(column) not in columns:
        raise InputError(
            f"{own.source.name} has no column '{printable(column, 60)}'",
            f"Give --newest one of: {printable(listing(columns, most=20))}.",
        )


def _rank(column: str, selection: Selection) -> Rank:
    from party_client.sources.rows.meaning import rank

    if selection.name(column) in selection.ignored:
        raise InputError("the column of --newest is ignored", "Take it out of --ignore-columns.")
    return partial(rank, column=selection.name(column))
