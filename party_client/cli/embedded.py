"""Several sources on one machine, through a relay in this process. The party's one use of it."""

import asyncio
from collections.abc import Sequence

from party_client.connection import Progress, take_part
from party_client.dial import Endpoint
from party_client.party import Party
from party_client.result import Result
from relay_server import Limits, run_relay
from shared.codec import MAX_FRAME
from shared.items import MAX_ITEM

# The sources are the user's own, so only the protocol's ceilings apply.
_LIMITS = Limits(max_message=MAX_FRAME, max_item=MAX_ITEM, max_transfer=4000 << 20)


async def run_together(parties: Sequence[Party], progress: Progress) -> list[Result]:
    async with run_relay(limits=_LIMITS) as relay:
        endpoint = Endpoint.parse(relay.url)

        async def run(party: Party) -> Result:
            async with take_part(party, endpoint, progress) as result:
                return result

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
