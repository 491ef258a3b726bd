"""Copies of a whole database that have each drifted, and an application that goes on writing.

With CHINOOK naming a folder that has `sqlite.sql`, `postgresql.sql` and `mysql.sql`, the copies
are also of Luis Rocha's Chinook sample database.
"""

import os
import re
import threading
from contextlib import closing
from pathlib import Path

import pytest

import setrelay
from tests.support.marks import slow
from tests.support.processes import need
from tests.support.repairs import repair, undo

ENGINES = ["sqlite", "postgresql", "mysql"]
WHOLE = {"all_tables": True, "normalize": "names"}


def rows(count, row):
    return ", ".join(f"({row.format(n, n % 5 + 1)})" for n in range(1, count + 1))


def refers(column, table):
    return f"FOREIGN KEY ({column}) REFERENCES {table} ({table}Id)"


SHOP = f"""
CREATE TABLE Artist (ArtistId integer PRIMARY KEY, Name text);
CREATE TABLE Album (AlbumId integer PRIMARY KEY, Title text, ArtistId integer NOT NULL,
    {refers("ArtistId", "Artist")});
CREATE TABLE Track (TrackId integer PRIMARY KEY, Name text, UnitPrice decimal(10,2));
CREATE TABLE Employee (EmployeeId integer PRIMARY KEY, LastName text, FirstName text,
    ReportsTo integer, {refers("ReportsTo", "Employee")});
CREATE TABLE Invoice (InvoiceId integer PRIMARY KEY, Total decimal(10,2));
CREATE TABLE InvoiceLine (InvoiceLineId integer PRIMARY KEY, InvoiceId integer,
    {refers("InvoiceId", "Invoice")});
CREATE TABLE PlaylistTrack (PlaylistId integer, TrackId integer, PRIMARY KEY (PlaylistId, TrackId),
    {refers("TrackId", "Track")});
INSERT INTO Artist VALUES {rows(20, "{0}, 'artist {0}'")};
INSERT INTO Album VALUES {rows(20, "{0}, 'album {0}', {1}")};
INSERT INTO Track VALUES {rows(300, "{0}, 'track {0}', 0.99")};
INSERT INTO Employee VALUES {rows(8, "{0}, 'last', 'first', NULL")};
INSERT INTO Invoice VALUES {rows(20, "{0}, {1}.50")};
INSERT INTO InvoiceLine VALUES {rows(20, "{0}, {1}")};
INSERT INTO PlaylistTrack VALUES {rows(20, "{1}, {0}")}
"""
DRIFT = """
INSERT INTO Artist VALUES (100{n}, 'stray');
INSERT INTO Album VALUES (100{n}, 'stray', 100{n});
UPDATE Album SET ArtistId = 100{n} WHERE AlbumId = 1{n};
UPDATE Track SET Name = 'it''s édited', UnitPrice = 1.50 WHERE TrackId % 97 = {n};
INSERT INTO Employee (EmployeeId, LastName, FirstName) VALUES (10{n}, 'a', 'b');
INSERT INTO Employee (EmployeeId, LastName, FirstName, ReportsTo) VALUES (9{n}, 'a', 'b', 10{n});
UPDATE Employee SET ReportsTo = 9{n} WHERE EmployeeId = {n};
DELETE FROM InvoiceLine WHERE InvoiceId = {n};
DELETE FROM Invoice WHERE InvoiceId = {n};
DELETE FROM PlaylistTrack WHERE TrackId = {n}
"""


def spelled(engine, script):
    return re.sub("(?<=[a-z])(?=[A-Z])", "_", script) if engine == "postgresql" else script


@pytest.fixture(params=["shop", slow("chinook")])
def copy_on(request, new_database):
    if request.param == "chinook":
        need(os.environ.get("CHINOOK"), "set CHINOOK to a folder with that database's scripts")

    def copy_on(engine, drift=None):
        database, script = new_database(engine), spelled(engine, SHOP)
        if request.param == "chinook":
            script = Path(os.environ["CHINOOK"], f"{engine}.sql").read_text(encoding="utf-8-sig")
            script = script[script.index("CREATE TABLE") :]
            script = re.sub(r"(?<=[ (])N'", "'", script) if engine == "postgresql" else script
        if drift:
            script = f"{script.rstrip().rstrip(';')};{spelled(engine, DRIFT.format(n=drift))}"
        with closing(database.connect()) as connection:
            getattr(connection, "executescript", connection.execute)(script)
        return database

    return copy_on


def differing(*databases):
    return sum(r.result.difference for r in setrelay.diff([d.url for d in databases], **WHOLE))


@pytest.mark.parametrize(
    "engines",
    [*(slow([each] * n) for each in ENGINES for n in (3, 5)), ENGINES, slow((ENGINES * 2)[:5])],
    ids="-".join,
)
def test_drifted_copies_return_to_the_original(copy_on, engines):
    original, before = copy_on(engines[0]), copy_on(engines[-1], len(engines))
    copies = [copy_on(engine, number) for number, engine in enumerate(engines, 1)]
    urls = [copy.url for copy in copies]
    assert all(report.is_settled for report in setrelay.sync(urls, policy="majority", **WHOLE))
    assert not differing(original, *copies)
    assert [undo(url).left for url in urls] == [0] * len(urls)
    assert not differing(before, copies[-1])
    assert all(r.is_settled for r in setrelay.sync(original.url, urls, policy="from:1", **WHOLE))
    assert not differing(original, *copies)


@pytest.mark.parametrize("engine", ENGINES)
def test_beside_an_application_no_write_is_lost(copy_on, engine):
    """It counts in rows that all copies have, and writes to each copy in turn.

    A repair could only take a count back by overwriting a row that had moved on.
    """
    copies, stop, count = [copy_on(engine, n) for n in (1, 2, 3)], threading.Event(), 0
    for copy in copies:
        copy.sql(spelled(engine, "UPDATE Invoice SET Total = 0 WHERE InvoiceId > 10"))

    def application():
        nonlocal count
        connections = [copy.connect() for copy in copies]
        while not stop.wait(0.002):
            count += 1
            write = f"UPDATE Invoice SET Total = Total + 1 WHERE InvoiceId = {11 + count % 10}"
            for connection in connections:
                connection.execute(spelled(engine, write))
        for connection in connections:
            connection.close()

    (thread := threading.Thread(target=application)).start()
    try:
        repair([copy.url for copy in copies], policy="majority", recheck=1, **WHOLE)
    finally:
        stop.set()
        thread.join()
    total = spelled(engine, "SELECT sum(Total) FROM Invoice WHERE InvoiceId > 10")
    assert [copy.rows(total) for copy in copies] == [[(count,)]] * 3
    assert count > 20
    assert not differing(*copies)
