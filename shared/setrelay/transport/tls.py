"""TLS settings from the user's files."""

import ssl
import sys
from pathlib import Path

from setrelay.errors import InputError
from setrelay.text import reason


def for_listening(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if certificate is None and key is None:
        return None
    if certificate is None or key is None:
        raise InputError("TLS needs both a certificate and a key", "Give --tls-cert and --tls-key.")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        # With a password given, an encrypted key fails instead of prompting.
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(
            f"cannot use {certificate} and {key} for TLS: {_cause(error)}",
            "Give a PEM certificate and its unencrypted key.",
        ) from None
    return context


def for_calling(authority: Path) -> ssl.SSLContext:
    """Trusts the certificates in `authority`, and no others."""
    try:
        return ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(
            f"cannot read certificates from {authority}: {_cause(error)}",
            "Give --ca a PEM file.",
        ) from None


class SystemTrust:
    """A TLS context for the system's certificates. Loading takes 0.1 s, so it waits for `fill`."""

    def __init__(self) -> None:
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        # The flags of `create_default_context`, which would load the certificates.
        self.context.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST
        if sys.version_info >= (3, 13):
            self.context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN | ssl.VERIFY_X509_STRICT
        self.context.set_alpn_protocols(["http/1.1"])
        self._is_filled = False

    def fill(self) -> None:
        if not self._is_filled:
            self.context.load_default_certs()
            self._is_filled = True


def _cause(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        return (error.reason or "not PEM").replace("_", " ").lower()
    return reason(error)
