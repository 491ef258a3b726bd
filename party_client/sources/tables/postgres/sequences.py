"""Keeps a table's sequences from handing out a number that is being inserted."""

from collections.abc import Sequence
from dataclasses import dataclass

from psycopg import errors

from party_client.observer import Warn
from party_client.sources.tables.id_ranges import is_jump, jump_warning, whole_numbers
from party_client.sources.tables.layout import quoted
from party_client.sources.tables.postgres.catalog import PostgresCatalog
from party_client.sources.tables.postgres.lineage import lineage
from party_client.sources.tables.postgres.statements import text
from setrelay.text import printable
from setrelay.transport.postgres import cause

# An identity column owns its sequence. Any other names it in its default.
_SEQUENCES = """
SELECT seqrelid, seqrelid::regclass::text, seqincrement, seqmin, seqmax, seqcache
FROM pg_sequence WHERE seqrelid IN (
    SELECT objid FROM pg_depend
    WHERE classid = 'pg_class'::regclass AND deptype = 'i'
    AND refclassid = 'pg_class'::regclass AND refobjid = $1 AND refobjsubid = $2
    UNION ALL
    SELECT refobjid FROM pg_depend JOIN pg_attrdef ON objid = pg_attrdef.oid
    WHERE classid = 'pg_attrdef'::regclass AND refclassid = 'pg_class'::regclass
    AND adrelid = $1 AND adnum = $2
)
"""
_NUMERIC = ("smallint", "integer", "bigint", "numeric", "real", "double precision")
# setval could undo others' nextval calls between our read and our write. So we call nextval,
# unless the gap is wider than others could close within one statement.
_MOST_DRAWS = 100_000
_DRAW = """
SELECT 1 FROM (SELECT generate_series(1, $2::int8)) AS draws
WHERE (nextval($1::oid)::numeric - $3::int8) * $4::int8 >= 0 LIMIT 1
"""
_JUMP = """
SELECT setval($1::oid, $2::int8)
WHERE ($2::int8 - coalesce(pg_sequence_last_value($1::oid), $3::int8)::numeric) / $4::int8 > $5
"""


@dataclass(frozen=True)
class _Sequence:
    """A sequence, and the column that it numbers."""

    column: str
    oid: int
    sql: str
    step: int
    least: int
    most: int
    cache: int


class Sequences:
    """The sequences of one table. Ids that they could never give are ignored.

    So sites that divide the ids among them stay apart.
    """

    def __init__(self, catalog: PostgresCatalog, warn: Warn) -> None:
        self._db, self._catalog, self._warn = catalog.db, catalog, warn
        chains = lineage(self._db, catalog.oid)
        self._sequences = [
            _Sequence(name, *found)
            for name, type_ in zip(catalog.layout.names, catalog.types, strict=True)
            if type_ in _NUMERIC
            for origin in chains[name]
            for found in self._db.fetch(_SEQUENCES, *origin)
        ]

    def ids_may_collide(self, items: Sequence[bytes]) -> bool:
        return any(self._numbers(sequence, items) for sequence in self._sequences)

    def advance(self, items: Sequence[bytes]) -> None:
        for sequence in self._sequences:
            try:
                with self._db.savepoint():
                    self._advance(sequence, self._numbers(sequence, items))
            except errors.InsufficientPrivilege as error:
                self._warn(
                    f"the next '{printable(sequence.column)}' of {self._catalog.source} may "
                    f"collide with an added row: {cause(error)}. Grant USAGE and UPDATE on the "
                    "sequence, and advance it by hand this time, with setval."
                )
        # A writer that has already been given one of these ids gets to insert it first.
        self._db.await_writers([sequence.oid for sequence in self._sequences])

    def script(self, items: Sequence[bytes]) -> list[str]:
        """`advance` as statements for a script. No sequence is moved back."""
        statements = []
        for sequence in self._sequences:
            if numbers := self._numbers(sequence, items):
                step = sequence.step
                target = (max if step > 0 else min)(numbers)
                own = f"{text(sequence.sql)}::regclass"
                last = f"coalesce(pg_sequence_last_value({own}), nextval({own}))"
                ahead = f"({target} - {last}::numeric) / ({step})"
                statements += [
                    f"SELECT setval({own}, {target} - (({target} - {last}) % ({step}))) "
                    f"WHERE {ahead} > {_MOST_DRAWS}",
                    f"SELECT count(nextval({own})) FROM generate_series(1, floor({ahead})::int8)",
                ]
        return statements

    def _numbers(self, sequence: _Sequence, items: Sequence[bytes]) -> list[int]:
        numbers = whole_numbers(self._catalog.layout.cells(items, sequence.column))
        return [number for number in numbers if sequence.least <= number <= sequence.most]

    def _advance(self, sequence: _Sequence, numbers: list[int]) -> None:
        if not numbers:
            return
        step, last = sequence.step, self._last(sequence)
        furthest = max if step > 0 else min
        added = [number for number in numbers if (number - last) % step == 0]
        held = self._furthest_held(sequence, last)
        reached = last if held is None else furthest(last, held)
        if (target := furthest([reached, *added])) == last:
            return
        margin = _MOST_DRAWS * min(sequence.cache, 100)
        if (target - last) // step <= margin or not self._db.fetch(
            _JUMP, sequence.oid, target, last, step, margin
        ):
            self._draw(sequence, target)
        if held is not None and is_jump(reached, added, step):
            remedy = "Keep the sites' sequences apart with MINVALUE and MAXVALUE, or INCREMENT."
            self._warn(jump_warning(self._catalog.source, sequence.column, reached, target, remedy))

    def _draw(self, sequence: _Sequence, target: int) -> None:
        if (draws := (target - self._last(sequence)) // sequence.step) > 0:
            self._db.fetch(_DRAW, sequence.oid, draws, target, sequence.step)

    def _last(self, sequence: _Sequence) -> int:
        """The number before the next that it will give."""
        query = "SELECT has_sequence_privilege($1::oid, 'SELECT')"
        if self._db.fetch(query, sequence.oid)[0][0]:
            [(last, given)] = self._db.fetch(f"SELECT last_value, is_called FROM {sequence.sql}")
            return int(last if given else last - sequence.step)
        query = "SELECT coalesce(pg_sequence_last_value($1::oid), nextval($1::oid))"
        return int(self._db.fetch(query, sequence.oid)[0][0])

    def _furthest_held(self, sequence: _Sequence, last: int) -> int | None:
        column = quoted(sequence.column)
        query = f"""
            SELECT {"max" if sequence.step > 0 else "min"}({column})::int8 FROM {self._catalog.sql}
            WHERE {column} BETWEEN $1::int8 AND $2::int8
            AND ({column}::numeric - $3::numeric) % $4::int8 = 0
        """
        [(held,)] = self._db.fetch(query, sequence.least, sequence.most, last, sequence.step)
        return None if held is None else int(held)
