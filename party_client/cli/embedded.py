"""Several sources on one machine, through a relay in this process. The party's one use of it."""

import asyncio
import secrets
from collections.abc import Sequence

from yarl import URL

from party_client.connection import Progress, take_part
from party_client.dial import Endpoint
from party_client.party import Party
from party_client.result import Result
from relay_server import Limits, run_relay
from shared.codec import MAX_FRAME
from shared.errors import Refused
from shared.limits import MAX_ITEM, MAX_TRANSFER

# The sources are the user's own, so only the protocol's ceilings apply.
_LIMITS = Limits(max_message=MAX_FRAME, max_item=MAX_ITEM, max_transfer=MAX_TRANSFER)


async def run_together(parties: Sequence[Party], progress: Progress) -> list[Result]:
    # The port is open to this machine's other users.
    token = secrets.token_hex()
    async with run_relay(tokens={"*": token}, limits=_LIMITS) as relay:
        endpoint = Endpoint(URL(relay.url), token=token)

        async def run(party: Party) -> Result:
            try:
                async with take_part(party, endpoint, progress) as result:
                    return result
            except Refused as error:
                raise Refused(f"{party.seat.name}: {error.cause}", error.hint) from None

        tasks: list[asyncio.Task[Result]] = []
        try:
            for party in parties:
                tasks.append(asyncio.create_task(run(party)))
                # Seated one by one, so that owners follow the sources' order.
                while not (party.welcome or tasks[-1].done()):
                    await asyncio.wait(tasks[-1:], timeout=0.002)
            return await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
