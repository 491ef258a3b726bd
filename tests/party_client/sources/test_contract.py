"""What every source must do, and what it must do for each capability that it claims."""

from collections import Counter
from contextlib import closing

import pytest

import setrelay
from party_client.index.local import LocalIndex
from party_client.options import SourceOptions
from party_client.run import run
from party_client.sources import base, live, registry
from party_client.sources.edits import Edits
from party_client.sources.undo_record import UndoRecords
from setrelay.algebra.items import Items
from tests.support import kinds
from tests.support.sources import Fixed

WORDS = {1: "one", 2: 'Zoë, "two"', 3: "three"}
LATER = {1: "one", 2: "changed", 4: "four"}
FILE = {base.Identifiable, base.Writable, base.Exportable, base.Restorable, base.EditedInPlace}
TABLE = {base.Identifiable, base.Writable, base.Exportable, base.Scriptable, base.Relational}
TABLE |= {live.Lookup, live.Feed}


class InMemory:
    """The least that a source can be."""

    name = "memory"

    def __init__(self, words):
        self._lines = [f"{number} {word}".encode() for number, word in words.items()]

    def identity(self):
        return self.name

    def describe(self):
        return base.Description()

    def read(self):
        yield Items.of(self._lines)


# How to make each, its options, and what it claims.
KINDS = {
    "memory": (None, {}, set()),
    "lines": (kinds.Lines, {}, FILE),
    "csv": (kinds.Csv, {}, FILE),
    "reshaped": (kinds.Csv, {"normalize": "names"}, FILE - {base.Restorable}),
    "jsonl": (kinds.JsonLines, {}, FILE),
    "sqlite": (kinds.Sqlite, {"table": ["t"]}, TABLE),
    "postgres": (kinds.Postgres, {"table": ["t"]}, TABLE),
    "mysql": (kinds.MariaDb, {"table": ["t"]}, TABLE),
}


def every(capability=None):
    names = [name for name, kind in KINDS.items() if capability in {None, *kind[2]}]
    return pytest.mark.parametrize("kind", names)


class Copy:
    """A source, and beside it the `data` as something other than setrelay reads it."""

    def __init__(self, kind, folder, name, words, fixture):
        make, options, _ = KINDS[kind]
        self._words, self._options = words, SourceOptions(**options)
        self.data = make and make(folder, name, fixture)
        if self.data:
            self.data.write(words)

    def open(self):
        if not self.data:
            return InMemory(self._words)
        return registry.open_source(self.data.source, self._options, lambda text: None)

    def read(self):
        """The source, once it has been read, and its items in the order of their numbers."""
        source = self.open()
        return source, [item for batch in source.read() for item in batch]


@pytest.fixture
def copy(request, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name, words: Copy(kind, tmp_path, name, words, request.getfixturevalue)


@pytest.fixture
def plan(copy):
    """A copy of WORDS, its source, and the arguments that turn it into LATER."""
    own = copy("a", WORDS)
    (source, old), (_, new) = own.read(), copy("b", LATER).read()
    edits = Edits({old[1]: new[1], old[2]: None}, LocalIndex([], bytes(16)).hashes, {})
    additions = Fixed([new[2]])
    additions.key = source.describe().key
    return own, source, additions, edits


@every()
def test_it_claims_just_its_capabilities(copy, kind):
    source = copy("a", WORDS).open()
    assert {each for each in FILE | TABLE if isinstance(source, each)} == KINDS[kind][2]


@every()
def test_equal_rows_are_equal_items_and_others_are_not(copy):
    (_, ours), (_, theirs) = copy("a", WORDS).read(), copy("b", LATER).read()
    assert (len(set(ours)), len(set(theirs)), len({*ours, *theirs})) == (3, 3, 5)


@every()
def test_it_describes_itself_alike_before_and_after_reading(copy):
    own = copy("a", WORDS)
    before, after = own.open().describe(), own.read()[0].describe()
    for name in ("settings", "columns", "key", "table_keys"):
        assert getattr(before, name) == getattr(after, name)


@every()
def test_its_identity_is_its_own_and_holds_no_password(copy, kind):
    own, other = copy("a", WORDS), copy("b", WORDS)
    assert own.open().identity() == own.open().identity()
    assert kind == "memory" or own.open().identity() != other.open().identity()
    assert "password" not in own.open().name + own.open().identity()


@every(base.Identifiable)
def test_only_the_same_data_has_the_same_fingerprints(copy):
    own, other = copy("a", WORDS), copy("b", WORDS)
    assert own.open().fingerprints() == own.open().fingerprints() != {}
    assert own.open().fingerprints().keys().isdisjoint(other.open().fingerprints())


@every(base.Writable)
def test_it_adds(plan):
    own, source, additions, _ = plan
    with source.reserve("g"):
        source.add(additions)
    assert own.data.read() == sorted((WORDS | {4: "four"}).items())


@every(base.Writable)
def test_it_repairs_and_counts_what_it_met(plan):
    own, source, additions, edits = plan
    assert source.repair(additions, edits) == Counter(list(edits.successors))
    assert own.data.read() == sorted(LATER.items())


@every(base.Restorable)
def test_it_restores_its_bytes_only_while_it_is_as_the_run_left_it(plan):
    own, source, additions, edits = plan
    before, records = own.data.path.read_bytes(), UndoRecords(source.identity(), None)
    keep = lambda changes: records.keeping(SourceOptions(), changes)  # noqa: E731
    source.repair(additions, Edits(edits.successors, edits.hashes, {}, keep))
    [record] = records.latest_first()
    assert own.open().restore(record.run)
    assert own.data.path.read_bytes() == before
    assert not own.open().restore(record.run)


@every(base.Exportable)
def test_it_exports_and_stays_as_it_was(plan, tmp_path):
    own, _, additions, _ = plan
    (source := own.open()).prepare_export()
    list(source.read())
    source.export(additions.items, tmp_path / "out")
    text = (tmp_path / "out").read_text()
    assert [text.count(word) for word in ("one", "two", "three", "four")] == [1] * 4
    assert own.data.read() == sorted(WORDS.items())


@every(base.Scriptable)
def test_it_scripts_and_stays_as_it_was(plan):
    own, source, additions, edits = plan
    script = source.script(additions, edits)
    assert [script.count(verb) for verb in ("DELETE FROM", "'changed'", "INSERT INTO")] == [1] * 3
    assert own.data.read() == sorted(WORDS.items())


@every(base.EditedInPlace)
def test_it_notices_a_rewrite(plan):
    own, source, _, _ = plan
    assert source.is_as_read(whole_lines=True)
    own.data.write(LATER)
    assert not source.is_as_read(whole_lines=True)


@every(base.Relational)
def test_it_spells_only_its_own_items(plan, kind):
    own, source, additions, _ = plan
    items = own.read()[1]
    # MySQL's column fixes a number's scale, so it has only one spelling.
    spelled = set() if kind == "mysql" else set(items[:2])
    assert set(source.spellings([*items[:2], *additions.items])) == spelled


@every(live.Lookup)
def test_it_finds_rows_by_key_as_they_are_now(copy):
    own = copy("a", WORDS)
    source, old = own.read()
    keys = [b'{"id":2}', b'{"id":3}', b'{"id":4}']
    with closing(source.probe(())) as probe:
        assert sorted(probe.look_up(keys)[1].rows) == old[1:]
        source.repair(Fixed([]), Edits({old[1]: None}, LocalIndex([], bytes(16)).hashes, {}))
        assert sorted(probe.look_up(keys)[1].rows) == old[2:]
        assert not probe.replication().applies


@every(live.Feed)
def test_it_says_what_following_it_would_take(copy, kind):
    source = copy("a", WORDS).open()
    if kind == "sqlite":
        assert source.changes((), "setrelay") is None
        return
    with pytest.raises(live.NoFeed, match=r"wal_level = logical|binlog_row_metadata = FULL"):
        source.changes((), "setrelay")


def test_a_source_that_can_only_be_read_can_be_the_truth_and_nothing_more(tmp_path, monkeypatch):
    def open_sources(names, *rest):
        return [InMemory(WORDS), *registry.open_sources(names[1:], *rest)]

    monkeypatch.setattr(run, "open_sources", open_sources)
    (file := kinds.Lines(tmp_path, "a")).write(LATER)
    with pytest.raises(setrelay.SetRelayError, match="memory can only be read"):
        setrelay.sync("memory", file.path)
    with pytest.raises(setrelay.SetRelayError, match="memory cannot be copied"):
        setrelay.sync("memory", file.path, output=tmp_path / "out")
    setrelay.sync("memory", file.path, policy="from:1")
    assert file.read() == sorted(WORDS.items())
