"""The TLS options of MySQL's and MariaDB's clients. Each is honoured or refused."""

import ssl
from collections.abc import Mapping
from typing import Any

from setrelay.errors import InputError
from setrelay.text import listing, printable, reason

_FILES = ("ssl-ca", "ssl-capath", "ssl-cert", "ssl-key")
OPTIONS = ("ssl-mode", *_FILES, "ssl", "ssl-verify-server-cert")
_MODES = ("DISABLED", "PREFERRED", "REQUIRED", "VERIFY_CA", "VERIFY_IDENTITY")
_SWITCHES = dict.fromkeys([None, "1", "on", "true"], True) | dict.fromkeys(
    ["0", "off", "false"], False
)

Options = Mapping[str, str | None]


def tls_arguments(options: Options) -> dict[str, Any]:
    """The driver's TLS arguments. It requires TLS if given a context, and else prefers it."""
    for name in options:
        if {"ssl", "tls"} & set(name.split("-")) and name not in OPTIONS:
            raise InputError(
                f"the MySQL option {printable(name)} is not supported",
                f"Take it out of the [client] group of ~/.my.cnf. Supported: {', '.join(OPTIONS)}.",
            )
    ca, folder, certificate, key = (options.get(name) or None for name in _FILES)
    mode = _mode(options)
    if mode == "DISABLED":
        return {"ssl_disabled": True}
    if mode == "PREFERRED":
        return {}
    if mode == "VERIFY_CA" and not (ca or folder):
        raise InputError("ssl-mode=VERIFY_CA names no CA", "Give ssl-ca, or use VERIFY_IDENTITY.")
    if key and not certificate:
        raise InputError("ssl-key is given with no certificate", "Give ssl-cert too.")
    try:
        context = (
            unverified_context()
            if mode == "REQUIRED"
            else ssl.create_default_context(cafile=ca, capath=folder)
        )
        if certificate:
            # With no password, OpenSSL would ask for one at each connection.
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        files = printable(listing([path for path in (ca, folder, certificate, key) if path]))
        raise InputError(
            f"cannot load {files} for TLS: {reason(error)}",
            "Give readable PEM files, and a key with no passphrase.",
        ) from None
    # The certificates that MySQL makes for itself fail the strict checks.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.check_hostname = mode == "VERIFY_IDENTITY"
    return {"ssl": context}


def unverified_context() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def _mode(options: Options) -> str:
    """The strictest TLS mode that any option asks for."""
    named = (options.get("ssl-mode") or "PREFERRED").upper()
    if named not in _MODES:
        raise InputError("ssl-mode is not valid", f"Give one of {', '.join(_MODES)}.")
    wanted = _switch(options, "ssl")
    asked = [] if named in ("DISABLED", "PREFERRED") else [named]
    if wanted or any(map(options.get, _FILES)):
        asked.append("REQUIRED")
    if options.get("ssl-ca") or options.get("ssl-capath"):
        asked.append("VERIFY_CA")
    if _switch(options, "ssl-verify-server-cert"):
        asked.append("VERIFY_IDENTITY")
    if named != "DISABLED" and wanted is not False:
        return max(asked, key=_MODES.index, default="PREFERRED")
    if asked:
        raise InputError(
            "one MySQL option turns TLS off, and another asks for it",
            "Check the URL and ~/.my.cnf. In the URL, ssl-ca= with no value clears the file's.",
        )
    return "DISABLED"


def _switch(options: Options, name: str) -> bool | None:
    if name not in options:
        return None
    value = options[name]
    if (state := _SWITCHES.get(value and value.lower())) is None:
        raise InputError(f"the MySQL option {name} is not valid", "Give 1 or 0.")
    return state
