"""Meeting the other parties by gossip."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Sequence

from party_client.meeting.base import Acknowledgement, Offer, membership_from
from party_client.meeting.gossip.network import NEIGHBOUR, gossip
from party_client.meeting.gossip.view import Role
from party_client.observer import Progress
from party_client.options import LinkOptions, RoundOptions
from party_client.result.result import Result
from setrelay.errors import InputError
from setrelay.options import AccessOptions
from setrelay.protocol.limits import Limits
from setrelay.transport import tls, tokens
from setrelay.transport.endpoint import Endpoint
from setrelay.transport.listener import ListenSettings


class Gossip:
    """A meeting through neighbours, with no relay."""

    def __init__(
        self, links: LinkOptions, options: RoundOptions, access: AccessOptions, limits: Limits
    ) -> None:
        if options.quorum is not None:
            raise InputError("gossip needs every party", "Leave out --quorum, or use a relay.")
        if options.group is None or options.parties is None:
            raise InputError("gossip needs --group and --parties")
        if not (links.listen or links.peers):
            raise InputError("this node has no neighbours", "Give --peer, --listen or both.")
        self._started, self._limits = time.time_ns(), limits
        self._listening = _listen_settings(links.listen, access)
        asyncio.run(self._listening.check())
        self._peers = [
            Endpoint.parse(url, None, options.ca, NEIGHBOUR) for url in links.peers or []
        ]
        self.membership = membership_from(options, is_party=not links.forward)

    @contextlib.asynccontextmanager
    async def meet(
        self, offers: Sequence[Offer], progress: Progress, ack: Acknowledgement | None = None
    ) -> AsyncIterator[list[Result]]:
        """A forwarder has no set, and gets no result."""
        membership = self.membership.with_settings(offers[0].settings if offers else {})
        role = Role(membership, self._started, offers[0].index if offers else None)
        async with gossip(role, self._listening, self._peers, self._limits, progress) as result:
            yield [result] if result else []


def _listen_settings(address: str | None, access: AccessOptions) -> ListenSettings:
    # A node that only calls others still listens, on a port that no one knows.
    host, _, port = (address or "127.0.0.1:0").rpartition(":")
    if not port.isdecimal():
        raise InputError("--listen is not an address", "Write it as HOST:PORT.")
    context = tls.for_listening(access.tls_cert, access.tls_key)
    allowed = tokens.Tokens(tokens.gather(None))
    return ListenSettings(host.strip("[]"), int(port), allowed, context, access.allow_anonymous)
