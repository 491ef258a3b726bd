"""Reads PostgreSQL URLs as libpq does, and words its errors without the password."""

import re
import ssl
from pathlib import Path
from urllib.parse import unquote

import psycopg
from psycopg import pq
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from setrelay.errors import InputError
from setrelay.text import printable

_HOST = r"(?:\[[^]@/?]*\]|[^]\[:@/?,]*)(?::\d{0,5})?"
# Stricter than libpq, in which a stray @ or / makes part of a password pass for a host or a
# database, and so does an @ in `?password=` with no / before it.
_URL = re.compile(
    rf"postgres(?:ql)?://(?:(?![^@/]*\?\w+=)(?P<user>[^:@/]*)(?::[^@/]*)?@)?(?![^/]*@)"
    rf"(?P<place>{_HOST}(?:,{_HOST})*(?:/[^@?]*)?)(?:\?(?P<query>[^\0]*))?"
)
_PUBLIC_PARAMETER = re.compile("(search_path|database|host|hostaddr|port|dbname|user|service)=")
# psycopg goes through the hosts itself, by these, and does not look for them in a service file.
_ROUTING = ("host", "hostaddr", "port", "target_session_attrs", "load_balance_hosts")
# Where the libpq in psycopg's wheel looks, as Debian's and Red Hat's do. Others look in /tmp.
_SOCKET_FOLDER = Path("/var/run/postgresql")


def public_name(url: str) -> str:
    """The URL without its secrets, for messages. Raises InputError if it is not valid."""
    if not (match := _URL.fullmatch(url)):
        raise _invalid_url()
    parameters = (match["query"] or "").split("&")
    try:
        conninfo_to_dict(_without_settings(url)[0])
    except (psycopg.Error, UnicodeError):
        # What the parser says may quote the password.
        raise _invalid_url() from None
    user = f"{match['user']}@" if match["user"] else ""
    query = "&".join(filter(_PUBLIC_PARAMETER.match, parameters))
    return f"postgresql://{user}{match['place']}{'?' if query else ''}{query}"


def conninfo(url: str, seconds: int) -> str:
    """The connection string that makes psycopg connect where psql would. It reads files.

    Each host gets `seconds` to answer, unless the user has set a `connect_timeout`.
    """
    url, options = _without_settings(url)
    found = _resolved(url)
    settings = {name: found[name] for name in _ROUTING if name in found}
    if options:
        settings["options"] = " ".join([found.get("options", ""), *options])
    settings["connect_timeout"] = found.get("connect_timeout") or str(seconds)
    if not (found.get("host") or found.get("hostaddr") or _SOCKET_FOLDER.exists()):
        settings["host"] = "/tmp"
    if (found.get("sslrootcert"), found.get("sslmode")) == ("system", "verify-full"):
        # The wheel's own OpenSSL does not know where this system keeps its authorities.
        authorities = ssl.get_default_verify_paths().cafile
        settings |= {"sslrootcert": authorities or "system", "sslmode": "verify-full"}
    return make_conninfo(
        url, client_encoding="UTF8", fallback_application_name="setrelay", **settings
    )


def cause(error: Exception) -> str:
    """libpq's or the server's words, on one line."""
    if isinstance(error, psycopg.Error) and error.diag.message_primary:
        text = ". ".join(filter(None, [error.diag.message_primary, error.diag.message_detail]))
        return printable(text, 300)
    text = str(error).rpartition("All failures were:\n")[2]
    text = re.sub(
        r"\n\t.*|connection (failed|is bad): |(- host: .*: )(?=connection failed)", "", text
    )
    text = re.sub(r"(?<=failed: )[A-Z](?=[a-z])", lambda letter: letter[0].lower(), text)
    lines = dict.fromkeys(" ".join(line.removeprefix("- ").split()) for line in text.splitlines())
    return printable("; ".join(lines), 600) or "it did not answer in time"


def _resolved(url: str) -> dict[str, str]:
    """The settings that libpq makes of the URL, the service file and the PG variables."""
    # libpq gathers them all before it refuses this value, and so never opens a socket.
    probe = pq.PGconn.connect_start(make_conninfo(url, channel_binding="?", password="?").encode())
    try:
        if b"channel_binding" not in probe.error_message:
            raise psycopg.OperationalError(probe.error_message.decode(errors="replace"))
        return {
            option.keyword.decode(): option.val.decode(errors="replace")
            for option in probe.info
            if option.val is not None
        }
    finally:
        probe.finish()


def _without_settings(url: str) -> tuple[str, list[str]]:
    """Split off the server settings in a URL: earlier releases took them, and libpq does not.

    Those settings come back as options. The server refuses any that it does not know.
    """
    known = {option.keyword.decode() for option in pq.Conninfo.parse(b"")} | {"ssl", "requiressl"}
    start, _, query = url.partition("?")
    kept, options = [], []
    # What follows a password, or comes before an @, may be a piece of one, and must not be quoted.
    is_safe = "@" not in query
    for parameter in query.split("&") if query else ():
        name, equals, value = map(unquote, parameter.partition("="))
        if name == "database":
            kept.append("dbname=" + parameter.partition("=")[2])
        elif name in known or not (equals and is_safe and re.fullmatch(r"[\w.]+", name)):
            kept.append(parameter)
        else:
            options.append(f"-c{name}=" + re.sub(r"([\s\\])", r"\\\1", value))
        is_safe = is_safe and not ("password" in name or "secret" in name)
    return start + "?" * bool(kept) + "&".join(kept), options


def _invalid_url() -> InputError:
    return InputError(
        "a PostgreSQL URL is not valid",
        "Write postgresql://USER:PASSWORD@HOST:PORT/DATABASE?NAME=VALUE, and percent-encode any "
        "@ / & = % or space within a part.",
    )
