"""The way that `gossip` meets the other parties."""

import asyncio
import time
from dataclasses import dataclass

from party_client.cli.job import Job, seat_for
from party_client.cli.local import Settled
from party_client.cli.options import LinkOptions, RoundOptions
from party_client.dial import Endpoint
from party_client.gossip.run import NEIGHBOUR, gossip
from party_client.gossip.view import Role
from shared.cli.options import DoorOptions
from shared.errors import InputError
from shared.limits import Limits
from shared.transport import tls, tokens
from shared.transport.listener import Door


@dataclass(frozen=True)
class Neighbourhood:
    links: LinkOptions
    round_: RoundOptions
    door: DoorOptions
    limits: Limits

    def __call__(self, job: Job) -> list[Settled]:
        links, options, started = self.links, self.round_, time.time_ns()
        if links.forward == bool(job.sources):
            raise InputError("a node is a party or a forwarder", "Give either SOURCE or --forward.")
        if links.forward and (job.output or options.secret_file):
            raise InputError("a forwarder has no items", "Leave out --output and --secret-file.")
        if options.quorum is not None:
            raise InputError("gossip needs every party", "Leave out --quorum, or use a relay.")
        if options.group is None or options.parties is None:
            raise InputError("gossip needs --group and --parties")
        if not (links.listen or links.peers):
            raise InputError("this node has no neighbours", "Give --peer, --listen or both.")
        door = self._door()
        asyncio.run(door.check())
        peers = [Endpoint.parse(url, None, options.ca, NEIGHBOUR) for url in links.peers or []]
        local, seat = (None, seat_for(options, False)) if links.forward else job.load_one(options)

        async def run() -> list[Settled]:
            role = Role(seat, started, local.items if local else None)
            async with gossip(role, door, peers, self.limits, job.display.show) as result:
                if not (local and result):
                    return []
                return [await asyncio.to_thread(local.settle, result, True, job.output)]

        return asyncio.run(run())

    def _door(self) -> Door:
        # A node that only calls others still listens, on a port that no one knows.
        host, _, port = (self.links.listen or "127.0.0.1:0").rpartition(":")
        if not port.isdecimal():
            raise InputError("--listen is not an address", "Write it as HOST:PORT.")
        context = tls.for_listening(self.door.tls_cert, self.door.tls_key)
        allowed = tokens.Tokens(tokens.gather(None))
        return Door(host.strip("[]"), int(port), allowed, context, self.door.allow_anonymous)
