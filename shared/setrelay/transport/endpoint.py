"""The address of a relay or a neighbour, with the token, trust and proxy to call it with."""

import ssl
import urllib.request
from dataclasses import dataclass, field
from pathlib import Path

from yarl import URL

from setrelay.errors import InputError
from setrelay.protocol.messages import ROUTE
from setrelay.text import printable
from setrelay.transport import tls, tokens

_SCHEMES = {"http": "http", "ws": "http", "https": "https", "wss": "https"}


@dataclass(frozen=True)
class Expected:
    """The kind of server expected at an address: its name in errors, its route and a hint."""

    noun: str
    route: str
    hint: str


RELAY = Expected("relay", ROUTE, "Check --relay, and that setrelay-server is running there.")


@dataclass(frozen=True)
class Endpoint:
    """A server's address and how to connect to it. `str` gives the URL without credentials."""

    url: URL = field(repr=False)
    expected: Expected = RELAY
    token: str | None = field(default=None, repr=False)
    trust: ssl.SSLContext | None = None
    proxy: URL | None = field(default=None, repr=False)

    @classmethod
    def parse(
        cls, text: str, token: str | None = None, ca: Path | None = None, expected: Expected = RELAY
    ) -> "Endpoint":
        """Parse an address. The proxy and the default token come from the environment."""
        url = _url(text, f"the {expected.noun}'s address")
        if (token := token or tokens.from_environment()) and url.user:
            raise InputError("a token cannot go with a user name in the URL", "Leave one out.")
        if ca and url.scheme != "https":
            raise InputError(f"--ca is given, but the {expected.noun}'s address is not https://")
        trust = tls.for_calling(ca) if ca else None
        return cls(url, expected, token and tokens.checked(token), trust, _proxy_for(url))

    def __str__(self) -> str:
        return shown(self.url)


def shown(url: URL) -> str:
    return printable(str(url.with_user(None).with_query(None)), 200)


def _url(text: str, what: str) -> URL:
    try:
        url = URL(text)
        if url.scheme in _SCHEMES and url.host and url.port:
            return url.with_scheme(_SCHEMES[url.scheme])
    except ValueError:
        pass
    raise InputError(f"{what} is not a URL", "Write it as http://HOST:PORT.")


def _proxy_for(url: URL) -> URL | None:
    # aiohttp's trust_env would also send a password from ~/.netrc in place of the token.
    proxy = urllib.request.getproxies().get(url.scheme)
    if not proxy or urllib.request.proxy_bypass(f"{url.host}:{url.port}"):
        return None
    return _url(proxy if "://" in proxy else f"http://{proxy}", f"{url.scheme}_proxy")
