"""Whatever was asked for is compared or named, and one source is one party."""

import json
import os

import pytest

import setrelay
from benchmarks.rigs.postgres import PASSWORD
from tests.support.repairs import repair

TABLE = "CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'a'), (2, 'b')"
SEARCH = """
CREATE VIRTUAL TABLE search USING fts5(body); INSERT INTO search VALUES ('{0}');
CREATE TABLE search_history (id int PRIMARY KEY, q text);
INSERT INTO search_history VALUES (1, '{0}')
"""


def skipped(reports):
    return {(each["table"], each["column"]) for report in reports for each in report["skipped"]}


@pytest.mark.parametrize("way", ["local", "relay"])
def test_a_table_that_is_named_like_part_of_a_virtual_one(request, shell, lite, other, way):
    for database, word in ((lite, "x"), (other, "y")):
        database.sql(f"{TABLE}; {SEARCH.format(word)}")
    flags = ("--all-tables", "--json")
    if way == "local":
        finished = shell.run("diff", lite.url, other.url, *flags)
    else:
        relay = request.getfixturevalue("relay")
        relay.party("diff", other.url, "b", 2, *flags)
        finished = relay.party("diff", lite.url, "a", 2, *flags).finish()
    differences = {report["table"]: report["difference"] for report in finished.report}
    assert (finished.status, differences) == (1, {"search_history": 2, "t": 0})
    assert skipped(finished.report) == {("search", None)}
    assert "not compared" in finished.err


def test_parties_that_differ_in_such_tables_are_refused(lite, other):
    lite.sql(f"{TABLE}; {SEARCH.format('x')}")
    other.sql(f"{TABLE}; {SEARCH.format('x')}; DROP TABLE search_history")
    with pytest.raises(setrelay.SetRelayError, match="named like part of a virtual table"):
        repair(other.url, lite.url, all_tables=True)
    assert lite.rows("SELECT count(*) FROM search_history") == [(1,)]


def test_a_run_that_skipped_something_does_not_say_all_equal(shell, lite, other):
    for database, factor in ((lite, 2), (other, 3)):
        database.sql(f"{TABLE}; ALTER TABLE t ADD COLUMN g AS (id * {factor})")
    finished = shell.run("diff", lite.url, other.url, "--table=t")
    assert "equal but for 1 not compared" in finished.out
    assert "t.g" in finished.err
    told = shell.run("diff", lite.url, other.url, "--table=t", "--ignore-columns=g")
    assert (told.err, "all equal" in told.out) == ("", True)


def test_exclude_table(shell, lite, other):
    lite.sql(f"{TABLE}; CREATE TABLE flyway_history (n int)")
    other.sql(TABLE)
    both = ("diff", lite.url, other.url)
    shell.run(*both, "--all-tables").assert_error("flyway_history", "--exclude-table")
    finished = shell.run(*both, "--all-tables", "--exclude-table", "fly*")
    assert (finished.status, finished.err) == (0, "")
    shell.run(*both, "--table=t", "--exclude-table=x").assert_error("is for --all-tables")


def test_schemas(new_database):
    copies = [new_database("postgresql") for _ in "ab"]
    for number, copy in enumerate(copies):
        copy.sql(f"{TABLE}; CREATE SCHEMA s; CREATE TABLE s.u AS SELECT {number} AS n")
    urls = [copy.url for copy in copies]
    with pytest.warns(RuntimeWarning, match=r"s\.u.*--schema"):
        reports = setrelay.diff(urls, all_tables=True)
    assert skipped(each.to_dict() for each in reports) == {("s.u", None)}
    reports = setrelay.diff(urls, all_tables=True, schema=["public", "s"])
    assert sorted(each.result.difference for each in reports) == [0, 0, 2, 2]


def another_name(database, folder):
    if database.engine != "sqlite":
        return database.url.replace("127.0.0.1", "localhost")
    os.link(database.url.removeprefix("sqlite:///"), folder / "link.db")
    return f"sqlite:///{folder}/link.db"


def test_one_database_by_two_names_has_no_second_vote(either, other, tmp_path):
    for database in (either, other):
        database.sql(TABLE)
    other.sql("INSERT INTO t VALUES (3, 'good')")
    sources = (either.url, another_name(either, tmp_path), other.url)
    with pytest.raises(setrelay.SetRelayError, match="the same source is given twice"):
        repair(sources, table="t", policy="majority")
    assert len(other.rows("SELECT * FROM t")) == 3


def test_nor_has_a_file_and_its_hard_link_here_or_through_a_relay(shell, relay):
    (shell.folder / "a").write_text("x\n")
    (shell.folder / "good").write_text("x\ny\n")
    os.link(shell.folder / "a", shell.folder / "b")
    shell.run("sync", "a", "b", "good", "--policy=majority").assert_error("given twice: a is b")
    runs = {"a": "diff", "b": "diff", "good": "sync"}
    for party in [relay.party(c, n, n, 3, "--policy=majority") for n, c in runs.items()]:
        party.finish().assert_error("have the same source")
    assert (shell.folder / "good").read_text() == "x\ny\n"


@pytest.mark.parametrize("policy", ["from:1", "majority"])
def test_nothing_is_removed_for_rows_that_row_security_hides(new_database, policy):
    copies = [new_database("postgresql") for _ in "abc"]
    for copy in copies:
        copy.sql(TABLE)
    for copy in copies[:2]:
        copy.sql("ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (id = 1)")
        copy.become("ALL ON t")
    copies[2].sql("UPDATE t SET v = 'bad' WHERE id = 1")
    with pytest.warns(RuntimeWarning) as caught:
        report = setrelay.sync([c.url for c in copies], table="t", policy=policy)[2]
    assert any("not removing 1 row" in str(each.message) for each in caught)
    assert copies[2].rows("SELECT * FROM t ORDER BY id") == [(1, "a"), (2, "b")]
    assert not report.is_settled
    assert PASSWORD not in json.dumps(report.to_dict())


def test_rows_that_become_hidden_do_not_spread_as_deletions(server, other):
    for database in (server, other):
        database.sql(TABLE)
    server.become("ALL ON t")
    repair(server.url, other.url, table="t", policy="changes")
    server.sql("ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON t USING (id = 1)")
    with pytest.raises(setrelay.SetRelayError, match="row-level security may be hiding"):
        repair(server.url, other.url, table="t", policy="changes")
    assert len(other.rows("SELECT * FROM t")) == 2


def test_a_view_as_the_truth_warns(lite, other):
    lite.sql(f"{TABLE}; ALTER TABLE t RENAME TO u; CREATE VIEW t AS SELECT * FROM u WHERE id = 1")
    other.sql(TABLE)
    with pytest.warns(RuntimeWarning, match="which is a view"):
        setrelay.diff(lite.url, other.url, table="t", policy="from:1")


def test_normalize_values_warns_of_a_text_column(either, tmp_path):
    either.sql(f"{TABLE}; UPDATE t SET v = '01234' WHERE id = 1")
    (export := tmp_path / "t.csv").write_text("id,v\n1,1234\n2,b\n")
    with pytest.warns(RuntimeWarning, match="'v' is a text column.*'01234'"):
        setrelay.diff(either.url, export, table="t", normalize="values")


def test_what_was_written_before_a_refusal_is_reported(shell, new_database):
    copies = [new_database("sqlite") for _ in "abc"]
    for copy, check in zip(copies, ("", "", "CHECK (id < 3)"), strict=True):
        copy.sql(TABLE.replace("v text", f"v text {check}"))
    copies[0].sql("INSERT INTO t VALUES (3, 'c')")
    flags = ("--table=t", "--policy=from:1", "--json", "--on-change", "cat > heard")
    finished = shell.run("sync", *(copy.url for copy in copies), *flags)
    assert (finished.status, [report["added"] for report in finished.report]) == (2, [0, 1, 0])
    assert json.loads((shell.folder / "heard").read_text()) == finished.report
    assert "had written to t in" in finished.err
    assert "No row was added" not in finished.err


def test_sqlite_files_as_plain_paths_take_one_error(shell, lite, other):
    for database in (lite, other):
        database.sql(TABLE)
    plain = (database.url.removeprefix("sqlite:///") for database in (lite, other))
    shell.run("diff", *plain).assert_error("each database as sqlite:///FILE", "--all-tables")


def test_files_with_one_inode_number_on_two_hosts_are_two_sources(relay, lite):
    lite.sql(TABLE)
    elsewhere = "import socket; socket.gethostname = lambda: 'elsewhere'"
    here = relay.party("diff", lite.url, "a", 2, "--table=t")
    there = relay.party("diff", lite.url, "b", 2, "--table=t", patch=elsewhere)
    assert (here.finish().status, there.finish().status) == (0, 0)


@pytest.mark.parametrize(
    ("schema", "pattern"), [(None, "public.log*"), ("public", "log*"), (None, "LOG*")]
)
def test_a_table_is_excluded_by_any_of_its_names(new_database, schema, pattern):
    copies = [new_database("postgresql") for _ in "ab"]
    for number, copy in enumerate(copies):
        copy.sql(f"{TABLE}; CREATE TABLE logs AS SELECT {number} AS n")
    repair([copy.url for copy in copies], all_tables=True, schema=schema, exclude_table=pattern)
    assert copies[1].rows("SELECT n FROM logs") == [(1,)]


def test_a_partition_alone_cannot_be_excluded(server, other):
    server.sql(
        "CREATE TABLE t (n int) PARTITION BY LIST (n); CREATE TABLE p PARTITION OF t DEFAULT"
    )
    other.sql("CREATE TABLE t (n int)")
    with pytest.raises(setrelay.SetRelayError, match="matches a partition of t"):
        repair(other.url, server.url, all_tables=True, exclude_table="p")
