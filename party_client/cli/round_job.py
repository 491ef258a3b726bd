"""How `sync` and `diff` meet the other parties: through a relay, or all in one process."""

import asyncio
import os
from dataclasses import dataclass, replace

from party_client.cli.job import Job, seat_for
from party_client.cli.local import Settled
from party_client.cli.options import RoundOptions
from party_client.connection import take_part
from party_client.dial import Endpoint
from party_client.party import Party
from shared.errors import InputError
from shared.messages import MAX_NAME
from shared.text import printable


@dataclass(frozen=True)
class Round:
    relay: str | None
    options: RoundOptions

    def __call__(self, job: Job) -> list[Settled]:
        return self._through_relay(job) if len(job.sources) == 1 else self._among_themselves(job)

    def _through_relay(self, job: Job) -> list[Settled]:
        relay, options = self.relay, self.options
        needed = {"--relay": relay, "--group": options.group, "--parties": options.parties}
        if relay is None or None in needed.values():
            raise InputError(
                f"one source needs {', '.join(flag for flag in needed if needed[flag] is None)}",
                "Give --relay, --group and --parties, or several sources to reconcile here.",
            )
        endpoint = Endpoint.parse(relay, ca=options.ca)
        local, seat = job.load_one(options)
        party = Party(seat, local.items, os.urandom(16))

        async def run() -> Settled:
            async with take_part(party, endpoint, job.display.show) as result:
                return await asyncio.to_thread(local.settle, result, job.write, job.output)

        return [asyncio.run(run())]

    def _among_themselves(self, job: Job) -> list[Settled]:
        from party_client.cli.embedded import run_together

        if self.relay is not None and self.relay != os.environ.get("SETRELAY_RELAY"):
            raise InputError(
                "several sources reconcile with each other, not through --relay",
                "Give one source, or leave --relay out.",
            )
        sources = [job.open(name) for name in job.sources]
        if len({os.path.realpath(name) for name in job.sources}) < len(sources):
            raise InputError("the same source is given twice")
        group, count = self.options.group or "local", str(len(sources))
        seat = seat_for(replace(self.options, group=group, parties=count))
        locals_ = list(map(job.load, sources))
        parties = []
        for source, local in zip(sources, locals_, strict=True):
            own = replace(seat, name=printable(source.name)[-MAX_NAME:])
            parties.append(Party(own.with_settings(local.settings), local.items, os.urandom(16)))
        results = asyncio.run(run_together(parties, job.display.show))
        # One source is enough to write the union elsewhere.
        return [
            local.settle(result, job.write and not (job.output and position), job.output)
            for position, (local, result) in enumerate(zip(locals_, results, strict=True))
        ]
