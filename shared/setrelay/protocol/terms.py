"""Checks that parties agree on their terms, with errors that name the difference."""

import json
from collections.abc import Iterable, Sequence

from setrelay.errors import Refused
from setrelay.protocol.messages import Terms
from setrelay.text import listing, printable

# A round with this setting is one step of a longer comparison, and its difference means nothing.
STEP = "step"


def check_agreement(mine: Terms, theirs: Terms) -> None:
    """Raise Refused, naming the first setting that differs."""
    if mine.secret != theirs.secret:
        raise Refused(
            "this party's secret is not the other parties'"
            if mine.secret and theirs.secret
            else "only some of the parties use a secret",
            "Give every party the same --secret-file.",
        )
    ours, others = _settings(mine), _settings(theirs)
    for name in {**ours, **others}:
        own, other = ours.get(name, "none"), others.get(name, "none")
        if own != other:
            raise (name == "tables" and _unlike_tables(own, other)) or Refused(
                f"the parties disagree on {name}: this one has {own}, the others have {other}",
                f"Give every party the same {name}.{_advice(name, own, other)}",
            )


def apart_from_count(terms: Terms) -> Terms:
    """The terms without the party count and quorum, which is what watchers must agree on."""
    return terms.model_copy(update={"parties": 1, "quorum": None})


def _advice(name: str, own: str, other: str) -> str:
    if name == "--format" and "lines" not in (own, other):
        return " To compare an export with its table, give diff --normalize values."
    if name != "columns":
        return ""
    if _folded(own.split(", ")) == _folded(other.split(", ")):
        return " With --normalize names, case and underscores do not count."
    return " Leave some out with --ignore-columns. A CSV file with no header needs --header."


def _unlike_tables(own: str, other: str) -> Refused | None:
    """The error for two different `tables` settings, which map each table to a checksum in JSON."""
    try:
        ours, theirs = dict(json.loads(own)), dict(json.loads(other))
        kinds = {
            "only here": sorted(ours.keys() - theirs.keys()),
            "missing here": sorted(theirs.keys() - ours.keys()),
            "with other columns": sorted(t for t in ours if theirs.get(t, ours[t]) != ours[t]),
        }
        details = "; ".join(f"{listing(names)} {kind}" for kind, names in kinds.items() if names)
        alike = ours.keys() != theirs.keys() and _folded(ours) == _folded(theirs)
    except (ValueError, TypeError, AttributeError, RecursionError):
        return None
    hint = "Choose tables with --table or --exclude-table. Run one alone to see its columns."
    return Refused(
        f"the parties disagree on their tables: {printable(details)}",
        "With --normalize names, case and underscores do not count." if alike else hint,
    )


def _folded(names: Iterable[str]) -> set[str]:
    return {name.replace("_", "").casefold() for name in names}


def check_roster(roster: Sequence[str], names: Iterable[str]) -> None:
    if strangers := sorted(set(names) - set(roster)):
        raise Refused(
            f"the roster ({listing(roster)}) does not name {listing(strangers)}",
            "Check --name and --parties on every party.",
        )


def _settings(terms: Terms) -> dict[str, str]:
    numbers = {"--parties": terms.parties, "--capacity": terms.capacity, "--quorum": terms.quorum}
    given = {name: str(value) for name, value in numbers.items() if value is not None}
    others = {name: value for name, value in terms.settings.items() if name not in numbers}
    return given | {"--format": "lines"} | others
