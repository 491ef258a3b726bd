"""Offers with notes and features, and their right results from plain sets."""

from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.membership import make_membership
from setrelay.protocol import codec
from setrelay.protocol.messages import FROM_RELAY
from tests.support.network import offer_of
from tests.support.truth import check_result


def membership_of(name, parties, group="g", secret=None):
    return make_membership(group, name, parties, None, None, 30, secret)


def new_offer(membership, items, note=b"", extras=None):
    return offer_of(LocalIndex(batches_of(items), membership.salt), note, extras)


async def meet(meeting, *offers):
    async with meeting.meet(offers, lambda text: None) as results:
        return results


def rewrite(client, change):
    """Show `change` each message from the relay. What it returns, if anything, is heard instead."""
    hear = client.party.hear

    def hear_changed(frame):
        changed = change(codec.decode(FROM_RELAY, frame))
        return hear(codec.encode(changed) if changed else frame)

    client.party.hear = hear_changed


def check_extended(clients, features, supported):
    sets = {c.name: set(c.items).union(*(c.extras[name] for name in features)) for c in clients}
    for client in clients:
        assert client.error is None
        outcome = client.result._outcome
        assert (outcome.features, outcome.supported) == (features, supported)
        check_result(client.result, sets)
