import pytest

from tests.support.marks import first_is_quick
from tests.support.network import Network
from tests.support.truth import check_clients, drifted


@pytest.mark.parametrize("seed", first_is_quick(range(3)))
def test_no_party_is_asked_again_for_every_newcomer(seed):
    sets = drifted(seed, [f"p{number}" for number in range(16)], 3000, own=100, lost=100)
    network, clients = Network(f"g{seed}"), []
    for name, items in sets.items():
        clients.append(network.join(name, items, len(sets)))
        network.settle()
    check_clients(clients)
    assert max(client.result.round_trips for client in clients) <= 8
    # A stand-in that gave wrong differences would be hidden by a second attempt.
    assert not any(b"resalted" in entry for entry in network.log)
