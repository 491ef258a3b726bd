"""Keeps a table's sequences from handing out a number that is being inserted."""

from collections.abc import Sequence
from dataclasses import dataclass

from psycopg import errors

from party_client.observer import Warn
from party_client.sources.tables.layout import quoted
from party_client.sources.tables.numbering import is_leap, leap_warning, whole_numbers
from party_client.sources.tables.postgres.catalog import Relation
from party_client.sources.tables.postgres.connection import Link
from party_client.sources.tables.postgres.origins import origins
from party_client.sources.tables.postgres.statements import text
from setrelay.text import printable
from setrelay.transport.postgres import cause

# An identity column owns its sequence. Any other names it in its default.
_SEQUENCES = """
SELECT seqrelid, seqrelid::regclass::text, seqincrement, seqmin, seqmax, seqcache
FROM pg_sequence WHERE seqrelid IN (
    SELECT objid FROM pg_depend
    WHERE classid = 'pg_class'::regclass AND deptype = 'i' AND refobjid = $1 AND refobjsubid = $2
    UNION ALL
    SELECT refobjid FROM pg_depend JOIN pg_attrdef ON objid = pg_attrdef.oid
    WHERE classid = 'pg_attrdef'::regclass AND adrelid = $1 AND adnum = $2
)
"""
_NUMERIC = ("smallint", "integer", "bigint", "numeric", "real", "double precision")
# setval would undo what others draw between our look and our write. So a sequence is drawn from,
# unless it has further to go than they could take it within one statement.
_MOST_DRAWS = 100_000
_DRAW = """
SELECT 1 FROM (SELECT generate_series(1, $2::int8)) AS draws
WHERE (nextval($1::oid)::numeric - $3::int8) * $4::int8 >= 0 LIMIT 1
"""
_LEAP = """
SELECT setval($1::oid, $2::int8)
WHERE ($2::int8 - coalesce(pg_sequence_last_value($1::oid), $3::int8)::numeric) / $4::int8 > $5
"""


@dataclass(frozen=True)
class _Counter:
    """A sequence, and the column that it numbers."""

    column: str
    oid: int
    sql: str
    step: int
    least: int
    most: int
    cache: int


class Sequences:
    """Only numbers that a sequence could give count, so sites that share them out stay apart."""

    def __init__(self, link: Link, relation: Relation, source: str, warn: Warn) -> None:
        self._link, self._relation, self._source, self._warn = link, relation, source, warn
        chains = origins(link, relation.oid)
        self._counters = [
            _Counter(name, *found)
            for name, type_ in zip(relation.layout.names, relation.types, strict=True)
            if type_ in _NUMERIC
            for origin in chains[name]
            for found in link.fetch(_SEQUENCES, *origin)
        ]

    def could_issue(self, items: Sequence[bytes]) -> bool:
        return any(self._numbers(counter, items) for counter in self._counters)

    def claim(self, items: Sequence[bytes]) -> None:
        for counter in self._counters:
            try:
                with self._link.savepoint():
                    self._advance(counter, self._numbers(counter, items))
            except errors.InsufficientPrivilege as error:
                self._warn(
                    f"the next '{printable(counter.column)}' of {self._source} may collide with "
                    f"an added row: {cause(error)}. Grant USAGE and UPDATE on the sequence, and "
                    "move it on this once with setval."
                )
        # Whoever has drawn one of the numbers already has the first right to it.
        self._link.await_writers([counter.oid for counter in self._counters])

    def claims(self, items: Sequence[bytes]) -> list[str]:
        """The same for a script, which cannot look first. No sequence is moved back."""
        statements = []
        for counter in self._counters:
            if numbers := self._numbers(counter, items):
                step = counter.step
                target = (max if step > 0 else min)(numbers)
                own = f"{text(counter.sql)}::regclass"
                last = f"coalesce(pg_sequence_last_value({own}), nextval({own}))"
                ahead = f"({target} - {last}::numeric) / ({step})"
                statements += [
                    f"SELECT setval({own}, {target} - (({target} - {last}) % ({step}))) "
                    f"WHERE {ahead} > {_MOST_DRAWS}",
                    f"SELECT count(nextval({own})) FROM generate_series(1, floor({ahead})::int8)",
                ]
        return statements

    def _numbers(self, counter: _Counter, items: Sequence[bytes]) -> list[int]:
        numbers = whole_numbers(self._relation.layout.cells(items, counter.column))
        return [number for number in numbers if counter.least <= number <= counter.most]

    def _advance(self, counter: _Counter, numbers: list[int]) -> None:
        if not numbers:
            return
        step, last = counter.step, self._last(counter)
        furthest = max if step > 0 else min
        added = [number for number in numbers if (number - last) % step == 0]
        held = self._furthest_held(counter, last)
        reached = last if held is None else furthest(last, held)
        if (target := furthest([reached, *added])) == last:
            return
        margin = _MOST_DRAWS * min(counter.cache, 100)
        if (target - last) // step <= margin or not self._link.fetch(
            _LEAP, counter.oid, target, last, step, margin
        ):
            self._draw(counter, target)
        if held is not None and is_leap(reached, added, step):
            remedy = "Keep the sites' sequences apart with MINVALUE and MAXVALUE, or INCREMENT."
            self._warn(leap_warning(self._source, counter.column, reached, target, remedy))

    def _draw(self, counter: _Counter, target: int) -> None:
        if (draws := (target - self._last(counter)) // counter.step) > 0:
            self._link.fetch(_DRAW, counter.oid, draws, target, counter.step)

    def _last(self, counter: _Counter) -> int:
        """The number before the next that it will give."""
        query = "SELECT has_sequence_privilege($1::oid, 'SELECT')"
        if self._link.fetch(query, counter.oid)[0][0]:
            [(last, given)] = self._link.fetch(f"SELECT last_value, is_called FROM {counter.sql}")
            return int(last if given else last - counter.step)
        query = "SELECT coalesce(pg_sequence_last_value($1::oid), nextval($1::oid))"
        return int(self._link.fetch(query, counter.oid)[0][0])

    def _furthest_held(self, counter: _Counter, last: int) -> int | None:
        column = quoted(counter.column)
        query = f"""
            SELECT {"max" if counter.step > 0 else "min"}({column})::int8 FROM {self._relation.sql}
            WHERE {column} BETWEEN $1::int8 AND $2::int8
            AND ({column}::numeric - $3::numeric) % $4::int8 = 0
        """
        [(held,)] = self._link.fetch(query, counter.least, counter.most, last, counter.step)
        return None if held is None else int(held)
