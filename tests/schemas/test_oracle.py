"""The generator finds only what its oracle rejects."""

from collections import Counter
from types import SimpleNamespace

import pytest

from tests.schemas import dumps, oracle
from tests.schemas.oracle import Fault
from tests.schemas.scenario import Scope

SCOPE = Scope("t", ("id",), frozenset(["note"]), ("n", "9"))
SCENARIO = SimpleNamespace(scopes=[SCOPE], skippable={"heir": {"t"}}, is_majority=False)


def dump(**tables):
    """Each row is three characters: its id, n and note."""
    return {
        name: Counter(frozenset(zip(("id", "n", "note"), row, strict=True)) for row in rows.split())
        for name, rows in tables.items()
    }


@pytest.mark.parametrize(
    ("other", "is_equal", "skipped", "fault"),
    [
        (dump(t="11b 29a"), True, [], None),
        (dump(t="11a", heir="33a"), True, ["t"], None),
        (dump(t="11a", heir="33a"), True, [], "not named"),
        (dump(t="11a 11a"), True, [], "called equal"),
        (dump(t="12a"), True, ["t"], "called equal"),
        (dump(t="11b"), False, [], "said to differ"),
    ],
)
def test_a_diff_is_judged(other, is_equal, skipped, fault):
    arguments = SCENARIO, [dump(t="11a"), other], is_equal, skipped
    if fault:
        with pytest.raises(Fault, match=fault):
            oracle.check_diff(*arguments)
    else:
        oracle.check_diff(*arguments)


@pytest.mark.parametrize(
    ("wrong", "fault"),
    [
        (dump(t="11b 59b"), "not as planned"),
        (dump(t="11b 22a 33b 59b"), "not as planned"),
        (dump(t="11a 22a 59b"), "not compared has changed"),
        (dump(t="11b 22a"), "the view hides"),
        (dump(child=""), "outside the plan"),
        (dump(log=""), "deleted rows"),
    ],
)
def test_a_repair_is_judged(wrong, fault):
    before = dump(t="17b 33b 59b", child="11a", log="11a")
    right = dump(t="11b 22a 59b", child="11a", log="11a 22a")
    wanted = oracle.planned(SCENARIO, [dump(t="11a 22a"), before], 1)
    oracle.check_repair(wanted, before, right, {"log": False})
    with pytest.raises(Fault, match=fault):
        oracle.check_repair(wanted, before, right | wrong, {"log": False})


@pytest.mark.parametrize(("key", "wanted"), [(("id",), "11a 23a"), ((), "11a")])
def test_a_vote_is_counted(key, wanted):
    scenario = SimpleNamespace(scopes=[scope := Scope("t", key)], is_majority=True)
    copies = [dump(t="11a 21a"), dump(t="11a 22a"), dump(t="12a 23a 33a")]
    assert oracle.planned(scenario, copies, 2) == {scope: dump(t=wanted)["t"]}


def test_odd_names_and_values_are_parsed():
    def rows(cell):
        return {'a"`b': Counter({frozenset({("x, y", cell), ("n", "1")}): 2})}

    copy = 'COPY public."a""`b" ("x, y", n) FROM stdin;\n' + "\\\\.\t1\n" * 2 + "\\.\n"
    assert dumps.parse_pg_dump(copy) == rows("\\\\.")
    insert = "INSERT INTO `a\"``b` (`x, y`, `n`) VALUES ('\\'),',1);\n"
    assert dumps.parse_mysqldump(insert * 2) == rows("'\\'),'")
    cell = "replace('\\'');','\\n',char(10))"
    insert = f'INSERT INTO "a""`b" VALUES({cell},1);\n'
    assert dumps.parse_sqlite_dump(insert * 2, {'a"`b': ["x, y", "n"]}) == rows(cell)
