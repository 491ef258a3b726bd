"""A blocking connection to PostgreSQL, whose name and errors never hold the password."""

import asyncio
import re
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import asyncpg

from shared.errors import InputError
from shared.text import printable, reason

T = TypeVar("T")

FAILURES = (asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError, OSError)
_CONNECT_SECONDS = 10
_HOST = r"(?:\[[^]@/?]*\]|[^]\[:@/?,]*)(?::\d{1,5})?"
# Strict, because a stray @, / or ? would make part of a password pass for a host or database.
_URL = re.compile(
    rf"postgres(?:ql)?://(?:(?P<user>[^:@/?#]*)(?::[^@/?#]*)?@)?"
    rf"(?P<place>{_HOST}(?:,{_HOST})*(?:/[^@?]*)?)(?:\?(?P<query>[^@]*))?"
)
_TELLING = ("host=", "port=", "dbname=", "database=", "user=", "service=", "search_path=")


def public_name(url: str) -> str:
    if not (match := _URL.fullmatch(url)):
        raise _invalid()
    user = f"{match['user']}@" if match["user"] else ""
    query = "&".join(p for p in (match["query"] or "").split("&") if p.startswith(_TELLING))
    return f"postgresql://{user}{match['place']}{'?' if query else ''}{query}"


def cause(error: Exception) -> str:
    if isinstance(error, OSError):
        return reason(error) or "it did not answer in time"
    return printable(re.sub(r"\n[A-Z]+: +", ". ", str(error).partition("\nHINT:")[0]), 300)


class Link:
    def __init__(self, runner: asyncio.Runner, connection: "asyncpg.Connection[Any]") -> None:
        self._runner, self._connection = runner, connection

    def execute(self, script: str) -> None:
        self._run(self._connection.execute(script))

    def fetch(self, query: str, *arguments: object) -> list[Any]:
        return self._run(self._connection.fetch(query, *arguments))

    @contextmanager
    def savepoint(self) -> Iterator[None]:
        """Lets the transaction outlive an error."""
        self.execute("SAVEPOINT attempt")
        try:
            yield
        except asyncpg.PostgresError:
            self.undo()
            raise
        finally:
            if not self._connection.is_closed():
                self.execute("RELEASE attempt")

    def undo(self) -> None:
        """Go back to the start of the savepoint."""
        self.execute("ROLLBACK TO attempt")

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        return self._runner.get_loop().run_until_complete(work)


@contextmanager
def connect(url: str) -> Iterator[Link]:
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        try:
            # Named statements would not survive a connection pooler.
            opening = asyncpg.connect(url, timeout=_CONNECT_SECONDS, statement_cache_size=0)
            connection = runner.run(opening)
        except (ValueError, OverflowError, IndexError):
            # What the URL's parser says may quote the password.
            raise _invalid() from None
        try:
            yield Link(runner, connection)
        finally:
            connection.terminate()


def _invalid() -> InputError:
    return InputError(
        "a PostgreSQL URL is not valid",
        "Write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, and percent-encode any @ / ? or #.",
    )
