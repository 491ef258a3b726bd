"""A mysql:// URL, completed from ~/.my.cnf and MYSQL_* variables. No error shows any of it."""

import os
import re
import socket
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from party_client.sources.tables.mysql import tls
from party_client.sources.tables.mysql.option_file import client_options, option_name
from party_client.sources.tables.mysql.server import Server
from setrelay.errors import InputError

# Only one @ is allowed, so that no part of a password can be taken for something that is shown.
_URL = re.compile(
    r"(?P<scheme>\w+)://(?:(?P<user>[^:@/]*)(?::(?P<password>[^@/]*))?@)?"
    r"(?P<place>(?:\[(?P<address>[\da-fA-F:.]+)\]|(?P<host>[\w.-]*))(?::(?P<port>\d+))?"
    r"/(?P<database>[^@/?]+)(?:\?(?P<query>[^@]*))?)"
)
_PARAMETERS = ("socket", "protocol", "connect-timeout", *tls.OPTIONS)
_SOCKETS = ("/run/mysqld/mysqld.sock", "/var/lib/mysql/mysql.sock")
_VARIABLES = {"host": "MYSQL_HOST", "port": "MYSQL_TCP_PORT", "socket": "MYSQL_UNIX_PORT"}
_PORT = 3306
_CONNECT_SECONDS = 10


class Url:
    """A parsed MySQL URL. `public_name` is the URL without its password."""

    def __init__(self, url: str) -> None:
        if not (match := _URL.fullmatch(url)):
            raise InputError(
                "a MySQL URL is not valid",
                "Write mysql://USER@HOST:PORT/DATABASE?NAME=VALUE, and percent-encode any @ or / "
                "within a part.",
            )
        parts = {name: _decoded(part) for name, part in match.groupdict("").items()}
        pairs = [each.partition("=") for each in (match["query"] or "").split("&") if each]
        self._given = {option_name(name): _decoded(value) for name, _, value in pairs}
        if not set(self._given) <= set(_PARAMETERS):
            raise InputError(
                "a MySQL URL has a parameter that is not supported",
                f"Supported: {', '.join(_PARAMETERS)}. Put a password in MYSQL_PWD or ~/.my.cnf.",
            )
        parts["host"] = parts["host"] or parts["address"]
        self._given |= {n: parts[n] for n in ("user", "password", "host", "port") if parts[n]}
        self.database = parts["database"]
        user = f"{match['user']}@" if match["user"] else ""
        self.public_name = f"{match['scheme']}://{user}{match['place']}"

    def arguments(self) -> dict[str, Any]:
        """The driver's arguments. As in mysql, the URL overrides the file, and that a variable."""
        variables = {option: os.environ.get(name) for option, name in _VARIABLES.items()}
        options = variables | _users_options() | self._given
        return {
            "host": options.get("host") or "localhost",
            "port": _number(options, "port", _PORT),
            "unix_socket": self._socket(options),
            "user": options.get("user"),
            # The driver would encode a text as Latin-1.
            "password": os.fsencode(options.get("password") or os.environ.get("MYSQL_PWD", "")),
            "database": self.database,
            "connect_timeout": _number(options, "connect-timeout", _CONNECT_SECONDS),
            **tls.tls_arguments(options),
        }

    def recorded_address(self, server: Server) -> str:
        """The address under which state is stored for the `server` that this URL has reached.

        Earlier releases knew no `protocol` and no variables. Where the address that they took
        leads to the same server, it stays the name of what they stored.
        """
        given, options = self.arguments(), _users_options() | self._given
        host, port = options.get("host") or "localhost", _number(options, "port", _PORT)
        path = self._given.get("socket")
        if host == "localhost" and not path and "port" not in self._given:
            path = options.get("socket") or (None if options.get("port") else _usual_socket())
        if path:
            is_same = os.path.realpath(path) == os.path.realpath(server.socket or "")
        else:
            is_same = host == "localhost" and port == server.port
        if is_same and server.host == socket.gethostname():
            return str(path or (host, port))
        return str(given["unix_socket"] or (given["host"], given["port"]))

    def _socket(self, options: tls.Options) -> str | None:
        """The socket file to connect to, or None for TCP."""
        protocol = (options.get("protocol") or "").lower()
        if protocol not in ("", "tcp", "socket"):
            raise InputError("the MySQL option protocol is not valid", "Give TCP or SOCKET.")
        if not self._given.get("protocol"):
            if self._given.get("socket"):
                return self._given["socket"]
            if "port" in self._given:
                return None
        is_local = (options.get("host") or "localhost") == "localhost"
        path = options.get("socket") or _usual_socket()
        if protocol == "socket" and not (is_local and path):
            raise InputError(
                "the MySQL option protocol=SOCKET needs a socket file on localhost",
                "Give socket and no other host, or protocol=TCP.",
            )
        return path if is_local and protocol != "tcp" else None


def _usual_socket() -> str | None:
    return next((path for path in _SOCKETS if os.access(path, os.W_OK)), None)


def _users_options() -> dict[str, str | None]:
    try:
        return client_options(Path.home() / ".my.cnf")
    except RuntimeError:  # The user has no home.
        return {}


def _decoded(part: str) -> str:
    return unquote(part, errors="surrogateescape")


def _number(options: tls.Options, name: str, default: int) -> int:
    text = options.get(name) or str(default)
    if not re.fullmatch("[0-9]{1,5}", text) or not 0 < int(text) < 2**16:
        raise InputError(f"the MySQL option {name} is not valid", "Give a number from 1 to 65535.")
    return int(text)
