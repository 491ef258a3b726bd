"""Says from the dumps alone what a run should find and leave."""

from collections import Counter, defaultdict


class Fault(Exception):
    """setrelay broke a promise. The first argument is the kind of fault, and the rest show it."""


def rows_of(dump, name):
    return dump.get(name, Counter())


def compared(scope, dump):
    """The table's rows as the run is to see them."""
    seen = Counter()
    for row, count in rows_of(dump, scope.name).items():
        if scope.hidden_cell not in row:
            seen[frozenset(cell for cell in row if cell[0] not in scope.hidden_columns)] += count
    return seen


def check_diff(scenario, dumps, is_equal, skipped):
    """`skipped` has the tables that the reports name as left out, in whole or in part."""
    differing = [s.name for s in scenario.scopes if _differ(compared(s, dump) for dump in dumps)]
    if is_equal and differing:
        raise Fault("copies that differ are called equal", differing)
    if not is_equal and not differing:
        raise Fault("equal copies are said to differ")
    for part, names in scenario.skippable.items():
        if _differ(rows_of(dump, part) for dump in dumps) and names.isdisjoint(skipped):
            raise Fault("a table that differs is left out, and not named", part, skipped)


def planned(scenario, dumps, place):
    """What the policy wants in each table of one copy."""
    wanted = {}
    for scope in scenario.scopes:
        tables = [compared(scope, dump) for dump in dumps]
        wanted[scope] = _majority(scope, tables, place) if scenario.is_majority else tables[0]
    return wanted


def check_repair(wanted, before, after, side_effects, may_lack_rows=False):
    """Only the plan was carried out.

    `side_effects` has the tables that a trigger may write to, each with whether it may lose rows.
    """
    for scope, rows in wanted.items():
        found = compared(scope, after)
        if found - rows or (rows - found and not may_lack_rows):
            raise Fault("a table is not as planned", scope.name, *_difference(rows, found))
        if lost := (compared(scope, before) & rows) - found:
            raise Fault("a good row is gone", scope.name, _shown(lost))
        _check_hidden(scope, rows_of(before, scope.name), rows_of(after, scope.name))
    free = {scope.name for scope in wanted}
    for name in set(side_effects) - free:
        if not side_effects[name] and rows_of(after, name).total() < rows_of(before, name).total():
            raise Fault("a trigger deleted rows", name)
    check_same("a table outside the plan has changed", before, after, {*free, *side_effects})


def check_count(scenario, before, after, gained):
    """`gained` is how many rows the reports say were added to all copies, less those removed."""
    old, new = (
        sum(compared(scope, dump).total() for scope in scenario.scopes for dump in dumps)
        for dumps in (before, after)
    )
    if new - old != gained:
        raise Fault("the reports miscount the rows", gained, new - old)


def check_same(fault, before, after, but=()):
    for name in sorted({*before, *after} - set(but)):
        if (old := rows_of(before, name)) != (new := rows_of(after, name)):
            raise Fault(fault, name, *_difference(old, new))


def _check_hidden(scope, before, after):
    """Rows that the run cannot see are untouched, and so are such cells of the rows that stay."""
    old, new = (_hidden_parts(scope, rows) for rows in (before, after))
    if old.pop(None, None) != new.pop(None, None):
        raise Fault("rows that the view hides have changed", scope.name)
    for row in old.keys() & new.keys():
        if old[row] - new[row] and new[row] - old[row]:
            raise Fault("a column that is not compared has changed", scope.name, dict(row))


def _hidden_parts(scope, rows):
    parts = defaultdict(Counter)
    for row in rows.elements():
        if scope.hidden_cell in row:
            parts[None][row] += 1
        else:
            hidden = frozenset(cell for cell in row if cell[0] in scope.hidden_columns)
            parts[_key(scope, row - hidden)][hidden] += 1
    return parts


def _majority(scope, tables, place):
    """The vote of three copies. With no key, the middle count of a row wins."""
    if not scope.key:
        return +Counter({r: sorted(t[r] for t in tables)[1] for rows in tables for r in rows})
    by_key = [{_key(scope, row): row for row in rows} for rows in tables]
    winners = Counter()
    for key in set().union(*by_key):
        versions = [rows.get(key) for rows in by_key]
        [(winner, votes)] = Counter(versions).most_common(1)
        if row := winner if votes > 1 else versions[place]:
            winners[row] += 1
    return winners


def _key(scope, row):
    return frozenset(cell for cell in row if cell[0] in scope.key) if scope.key else row


def _differ(tables):
    first, *others = tables
    return any(other != first for other in others)


def _difference(wanted, found):
    return f"lacks {_shown(wanted - found)}", f"has {_shown(found - wanted)}"


def _shown(rows):
    return [dict(sorted(row)) for row in rows.elements()]
