"""Chooses the way to meet that the options ask for. Only that one is imported."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING

from party_client.meeting.base import Meeting, membership_from
from party_client.options import RoundOptions
from setrelay.errors import InputError

if TYPE_CHECKING:
    from setrelay.transport.endpoint import Endpoint


def choose_meeting(
    sources: int,
    relay: str | None,
    options: RoundOptions,
    token: str | None = None,
    writes: bool = False,
) -> Meeting:
    if sources > 1:
        if relay is not None and relay != os.environ.get("SETRELAY_RELAY"):
            raise InputError(
                "several sources reconcile with each other, not through --relay",
                "Give one source, or leave --relay out.",
            )
        from party_client.meeting.local import LocalRelay

        local = replace(options, group=options.group or "local", parties=str(sources))
        return LocalRelay(membership_from(local))
    endpoint = endpoint_of(relay, options, token)
    if options.parties is None:
        from party_client.meeting.relay.visit import Visit

        return Visit(endpoint, membership_from(options), writes)
    from party_client.meeting.relay.remote import RemoteRelay

    return RemoteRelay(endpoint, membership_from(options))


def endpoint_of(relay: str | None, options: RoundOptions, token: str | None = None) -> "Endpoint":
    from setrelay.transport.endpoint import Endpoint

    needed = {"--relay": relay, "--group": options.group}
    if relay is None or None in needed.values():
        raise InputError(
            f"one source needs {', '.join(flag for flag in needed if needed[flag] is None)}",
            "Give --relay and --group. With sync or diff, several sources need neither.",
        )
    return Endpoint.parse(relay, token, options.ca)
