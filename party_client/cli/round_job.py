"""How `sync` and `diff` meet the other parties: through a relay, or all in one process."""

import asyncio
import os
from dataclasses import dataclass, replace

from party_client.cli.job import Job, Local
from party_client.cli.options import RoundOptions
from party_client.connection import Progress, take_part
from party_client.dial import Endpoint
from party_client.party import Party
from party_client.result import Result
from shared.errors import InputError
from shared.messages import MAX_NAME
from shared.text import printable


@dataclass(frozen=True)
class Round:
    relay: str | None
    options: RoundOptions

    def __call__(self, job: Job, progress: Progress) -> list[tuple[Local, Result]]:
        meet = self._through_relay if len(job.sources) == 1 else self._among_themselves
        return meet(job, progress)

    def _through_relay(self, job: Job, progress: Progress) -> list[tuple[Local, Result]]:
        relay, options = self.relay, self.options
        needed = {"--relay": relay, "--group": options.group, "--parties": options.parties}
        if relay is None or None in needed.values():
            raise InputError(
                f"one source needs {', '.join(flag for flag in needed if needed[flag] is None)}",
                "Give --relay, --group and --parties, or several sources to reconcile here.",
            )
        endpoint = Endpoint.parse(relay, ca=options.ca)
        local = job.load(job.sources[0], options, progress)
        party = _party(local)

        async def run() -> Result:
            async with take_part(party, endpoint, progress) as result:
                await asyncio.to_thread(job.store, local, result)
                return result

        return [(local, asyncio.run(run()))]

    def _among_themselves(self, job: Job, progress: Progress) -> list[tuple[Local, Result]]:
        from party_client.cli.embedded import run_together

        if self.relay is not None and self.relay != os.environ.get("SETRELAY_RELAY"):
            raise InputError(
                "several sources reconcile with each other, not through --relay",
                "Give one source, or leave --relay out.",
            )
        names = [printable(source)[-MAX_NAME:] for source in job.sources]
        if len({os.path.realpath(source) for source in job.sources}) < len(names):
            raise InputError("the same source is given twice")
        options = replace(
            self.options, group=self.options.group or "local", parties=str(len(names))
        )
        locals_ = [
            job.load(source, replace(options, name=name), progress)
            for source, name in zip(job.sources, names, strict=True)
        ]
        results = asyncio.run(run_together(list(map(_party, locals_)), progress))
        pairs = list(zip(locals_, results, strict=True))
        for local, result in pairs[: 1 if job.output else None]:
            job.store(local, result)
        return pairs


def _party(local: Local) -> Party:
    return Party(local.seat, local.items, os.urandom(16))
