"""Each policy against a model on plain dicts, through whole runs on files."""

import json
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

import setrelay
from party_client.plan.guard import Guard
from setrelay import SetRelayError
from tests.support.marks import slow
from tests.support.repairs import counts, repair, undo

VERSIONS = st.tuples(st.integers(0, 2), st.sampled_from(["x", "y"]))
COPIES = st.lists(st.dictionaries(st.integers(0, 5), VERSIONS), min_size=2, max_size=5)


def vote(copies, key, own, otherwise=lambda versions, own: own):
    [(winner, votes)] = Counter(copy.get(key) for copy in copies).most_common(1)
    versions = {copy[key] for copy in copies if key in copy}
    if 2 * votes > len(copies):
        return winner
    return otherwise(versions, own) if len(versions) > 1 else own


def latest(versions, own):
    greatest = [each for each in versions if each[0] == max(versions)[0]]
    return greatest[0] if len(greatest) == 1 else own


def united(copies, key, own, otherwise=lambda versions, own: own):
    versions = {copy[key] for copy in copies if key in copy}
    return otherwise(versions, own) if len(versions) > 1 else next(iter(versions), None)


MODELS = {
    ("from:2", None): lambda copies, key, own: copies[1].get(key),
    ("majority", None): vote,
    ("majority", "at"): lambda *given: vote(*given, latest),
    ("union", None): united,
    ("union", "at"): lambda *given: united(*given, latest),
}


def save(path, copy):
    if path.suffix == ".csv":
        path.write_text("id,at,v\n" + "".join(f"{k},{at},{v}\n" for k, (at, v) in copy.items()))
    else:
        rows = ({"id": k, "at": at, "v": v} for k, (at, v) in copy.items())
        path.write_text("".join(json.dumps(row) + "\n" for row in rows))


def load(path):
    lines = path.read_text().splitlines()
    if path.suffix == ".csv":
        rows = [line.split(",") for line in lines[1:]]
    else:
        rows = [(row["id"], row["at"], row["v"]) for row in map(json.loads, lines)]
    assert len({key for key, _, _ in rows}) == len(rows)
    return {int(key): (int(at), v) for key, at, v in rows}


@pytest.mark.parametrize(
    ("policy", "newest"), [each if each == ("majority", "at") else slow(*each) for each in MODELS]
)
@given(copies=COPIES, suffix=st.sampled_from([".csv", ".jsonl"]))
def test_a_policy_does_what_its_model_does(tmp_path_factory, policy, newest, copies, suffix):
    folder, model = tmp_path_factory.mktemp("copies"), MODELS[policy, newest]
    paths = [folder / f"{number}{suffix}" for number in range(len(copies))]
    for path, copy in zip(paths, copies, strict=True):
        save(path, copy)
    before = [path.read_bytes() for path in paths]
    options = {"policy": policy, "newest": newest, "key": "id", "max_delete": "100%"}

    shown = [report.to_dict()["plan"] for report in setrelay.diff(paths, **options)]
    assert [path.read_bytes() for path in paths] == before
    reports = repair(paths, **options)
    assert [report.to_dict()["plan"] for report in reports] == shown
    for path, copy, report, plan in zip(paths, copies, reports, shown, strict=True):
        wanted = {key: model(copies, key, copy.get(key)) for key in range(6)}
        assert load(path) == {key: version for key, version in wanted.items() if version}
        assert counts(report) == (len(plan["add"]), len(plan["remove"]), len(plan["update"]), 0)

    if policy == "majority":
        for key in {key for copy in copies for key in copy}:
            if 2 * sum(key not in copy for copy in copies) <= len(copies):
                assert any(key in load(path) for path in paths)
    for again in setrelay.diff(paths, **options):
        assert not (again.plan.add or again.plan.edits)
    for path, text, report in zip(paths, before, reports, strict=True):
        if report.removed or report.updated:
            undo(path)
            assert path.read_bytes() == text


@given(copies=st.lists(st.sets(st.sampled_from("abcdef")), min_size=2, max_size=5))
def test_a_vote_on_lines(tmp_path_factory, copies):
    folder = tmp_path_factory.mktemp("copies")
    paths = [folder / str(number) for number in range(len(copies))]
    for path, copy in zip(paths, copies, strict=True):
        path.write_text("".join(f"{line}\n" for line in sorted(copy)))
    votes = Counter(line for copy in copies for line in copy)
    won = {line for line in votes if 2 * votes[line] > len(copies)}
    split = {line for line in votes if 2 * votes[line] == len(copies)}
    reports = repair(paths, policy="majority")
    for path, copy, report in zip(paths, copies, reports, strict=True):
        assert sorted(path.read_text().split()) == sorted(won | (copy & split))
        assert report.is_settled == (not split)


@pytest.mark.parametrize(
    ("first", "second", "winner"),
    [
        ("9", "10", "10"),
        ("2024-01-01T12:00:00+02:00", "2024-01-01 11:00:00Z", "2024-01-01 11:00:00Z"),
        ("2024-01-01 00:00:00.5", "2024-01-01 00:00:00.25", "2024-01-01 00:00:00.5"),
        ("2024-01-02", "2024-01-01 23:59:59", "2024-01-02"),
        ("1.0", "1", None),
        ("2024-01-01 12:00:00Z", "2024-01-02 12:00:00", None),
        ("5", "2024-01-01", None),
        ("", "1", None),
        ("a", "b", None),
    ],
)
def test_what_counts_as_newest(tmp_path, first, second, winner):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, cell in zip(paths, (first, second), strict=True):
        path.write_text(f"id,at\n1,{cell}\n")
    repair(paths, policy="union", key="id", newest="at")
    cells = [path.read_text().splitlines()[1][2:] for path in paths]
    assert cells == ([winner] * 2 if winner else [first, second])


@pytest.mark.parametrize(
    ("limit", "count", "size", "allowed"),
    [
        (None, 10, 11, True),
        (None, 11, 54, False),
        (None, 11, 55, True),
        (None, 1, 1, False),
        ("0", 1, 1000, False),
        ("5", 5, 5, True),
        ("2.5%", 25, 1000, True),
        ("2.5%", 26, 1000, False),
        ("100%", 7, 7, True),
    ],
)
def test_the_guard(limit, count, size, allowed):
    try:
        Guard.parse(limit).check("list", {None: (count, size)}, "")
    except SetRelayError as error:
        assert not allowed
        assert f"--max-delete {count}" in error.hint
    else:
        assert allowed
