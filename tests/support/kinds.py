"""Each kind of source, holding numbered words, and read back by something other than setrelay."""

import contextlib
import csv
import json
import sqlite3

WHEN = "2024-02-29 10:00:00.5"
WORDS = {number: f"word {number}" for number in range(50)}
DRIFTED = {number: word for number, word in WORDS.items() if number != 1} | {2: "bad", 99: "extra"}


class Lines:
    suffix, options = "txt", ()

    def __init__(self, folder, name, _fixture=None):
        self.path = folder / f"{name}.{self.suffix}"
        self.source = self.path.name

    def write(self, words):
        self.path.write_text("".join(f"{n} {word}\n" for n, word in words.items()), "utf-8")

    def read(self):
        pairs = (line.split(" ", 1) for line in self.path.read_text("utf-8").splitlines())
        return sorted((int(n), word) for n, word in pairs)

    def exclusion(self, words):
        listed = type(self)(self.path.parent, "excluded")
        listed.write(words)
        return listed.source


class Csv(Lines):
    suffix = "csv"

    def write(self, words):
        with self.path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([("id", "word"), *words.items()])

    def read(self):
        with self.path.open(newline="", encoding="utf-8") as file:
            return sorted((int(row["id"]), row["word"]) for row in csv.DictReader(file))


class JsonLines(Lines):
    suffix = "jsonl"

    def write(self, words):
        self.path.write_text("".join(json.dumps(self.row(*pair)) + "\n" for pair in words.items()))

    def read(self):
        rows = map(json.loads, self.path.read_text("utf-8").splitlines())
        return sorted((row["id"], row["word"]) for row in rows)

    def row(self, number, word):
        return {"word": word, "id": number}


class _TableRows(JsonLines):
    def row(self, number, word):
        return {"id": number, "word": word, "price": 12.5, "at": WHEN, "note": None}


class Sqlite:
    options = ("--table", "t")
    schema = (
        "CREATE TABLE t (id int PRIMARY KEY, word text, price numeric, at timestamp, note text)"
    )

    def __init__(self, folder, name, _fixture=None):
        self.folder, self.path = folder, folder / f"{name}.db"
        self.source = f"sqlite:///{self.path.name}"

    def sql(self, *statements):
        with contextlib.closing(sqlite3.connect(self.path)) as db, db:
            return [db.execute(statement).fetchall() for statement in statements][-1]

    def write(self, words):
        # Neither engine is given the spelling that is compared.
        at = WHEN.replace(" ", "T") + "00"
        rows = ", ".join(f"({n}, '{word}', 12.500, '{at}', NULL)" for n, word in words.items())
        self.sql(self.schema, f"INSERT INTO t VALUES {rows}")

    def read(self):
        return sorted((int(n), word) for n, word in self.sql("SELECT id, word FROM t"))

    def exclusion(self, words):
        return _TableRows(self.folder, "excluded").exclusion(words)


class Postgres(Sqlite):
    def __init__(self, folder, _name, fixture):
        self.folder, self._server = folder, fixture("postgres")
        self.source = self._server.new_database()

    def sql(self, *statements):
        found = self._server.sql(self.source, ";".join(statements))
        return [line.split("|") for line in found.splitlines()]


class MariaDb(Sqlite):
    schema = Sqlite.schema.replace("numeric", "decimal(9, 3)").replace("timestamp", "datetime(6)")

    def __init__(self, folder, _name, fixture):
        self.folder, self._server = folder, fixture("mariadb")
        self.source = self._server.new_database()

    def sql(self, *statements):
        with self._server.connect(self.source) as connection, connection.cursor() as cursor:
            return [cursor.execute(each) and cursor.fetchall() for each in statements][-1]
