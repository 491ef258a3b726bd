"""Turns a failure to connect to a relay or a neighbour into an error with a cause and a hint."""

import ssl

import aiohttp
from yarl import URL

from setrelay.errors import LimitExceeded, ProtocolError, Refused, SetRelayError, Unavailable
from setrelay.text import printable, reason
from setrelay.transport.endpoint import Endpoint, shown
from setrelay.transport.gate import CAUSE, HINT

_PROXY_HINT = "Check http_proxy and https_proxy, or name the host in no_proxy."
# What OpenSSL makes of an answer that is no TLS at all.
_NOT_TLS = ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE", "PACKET_LENGTH_TOO_LONG")


def explain(endpoint: Endpoint, error: Exception) -> SetRelayError:
    noun, hint = endpoint.expected.noun, endpoint.expected.hint
    match error:
        case aiohttp.WSServerHandshakeError():
            return _refusal(endpoint, error)
        case aiohttp.ClientHttpProxyError():
            return proxy_refusal(endpoint, error.status)
        case aiohttp.ClientProxyConnectionError():
            return Unavailable(f"cannot reach the proxy: {reason(error.os_error)}", _PROXY_HINT)
        case aiohttp.ClientConnectorCertificateError():
            cause = getattr(error.certificate_error, "verify_message", "it is not valid")
            hint = "Check the host's name, or give the certificate's authority with --ca."
            return Refused(f"the certificate of {endpoint} is not trusted: {cause}", hint)
        case _ if fault := _tls_fault(error):
            return _tls_failure(endpoint, fault)
        case aiohttp.ClientConnectorError():
            cause = reason(error.os_error)
            return Unavailable(f"cannot reach the {noun} at {endpoint}: {cause}", hint)
        case aiohttp.ClientConnectionError() | OSError():
            hint += " If it uses TLS, write https://." if endpoint.url.scheme == "http" else ""
            return Unavailable(f"{endpoint} closed the connection without answering", hint)
    return ProtocolError(f"{endpoint} is not a {noun}: it does not speak HTTP", hint)


def proxy_refusal(endpoint: Endpoint, status: int) -> SetRelayError:
    cause = f"the proxy answered HTTP {status} to CONNECT for {endpoint}"
    if status >= 500 and status != 501:
        return Unavailable(cause, endpoint.expected.hint)
    if status in (401, 407):
        return Refused(cause, "Write the proxy's login as http://USER:PASSWORD@HOST:PORT.")
    return Refused(cause, "Let the proxy connect to that port, or name the host in no_proxy.")


def after_redirect(endpoint: Endpoint, target: URL, failure: SetRelayError) -> SetRelayError:
    """The error after a redirect. The token is not forwarded, so a refusal would mislead."""
    base = target.with_path(target.path.removesuffix(endpoint.expected.route))
    kind = Unavailable if isinstance(failure, Unavailable) else Refused
    return kind(
        f"{endpoint} redirects to {shown(base)}, where connecting failed",
        f"If that is the {endpoint.expected.noun}, give that address instead.",
    )


def _refusal(endpoint: Endpoint, error: aiohttp.WSServerHandshakeError) -> SetRelayError:
    noun, hint, status = endpoint.expected.noun, endpoint.expected.hint, error.status
    if error.headers and CAUSE in error.headers:
        cause, hint = (printable(error.headers.get(name, ""), 200) for name in (CAUSE, HINT))
        kind = LimitExceeded if status == 429 else Refused
        return kind(f"the {noun} at {endpoint} refused: {cause}", hint)
    if status in (408, 429) or status >= 500:
        return Unavailable(f"the {noun} at {endpoint} is down or busy (HTTP {status})", hint)
    if status == 400:
        hint += " A proxy in front of it must pass on the Upgrade header."
        hint += " If it uses TLS, write https://." if endpoint.url.scheme == "http" else ""
    return ProtocolError(f"{endpoint} is not a {noun}: it answered HTTP {status}", hint)


def _tls_fault(error: BaseException | None) -> str | None:
    while error:
        if isinstance(error, ssl.SSLError) and (fault := getattr(error, "reason", None)):
            return str(fault)
        error = error.__cause__
    return None


def _tls_failure(endpoint: Endpoint, fault: str) -> SetRelayError:
    if fault in _NOT_TLS:
        return ProtocolError(f"{endpoint} does not speak TLS", "Try http://.")
    words = fault.lower().replace("_", " ")
    hint = "Check the host's name, and the TLS settings of the server there."
    if "CERTIFICATE_REQUIRED" in fault:
        hint = "It wants a client certificate, which setrelay cannot give. Use a token instead."
    kind = Unavailable if "INTERNAL" in fault or "EOF" in fault else Refused
    return kind(f"TLS with {endpoint} failed: {words}", hint)
