"""Under a secret, a relay cannot make a party remove anything by what it says of the holders."""

from dataclasses import replace

import pytest

from party_client.index.batches import batches_of
from party_client.index.local import LocalIndex
from party_client.meeting.base import Offer
from party_client.meeting.membership import Membership
from party_client.meeting.relay.party import Party
from party_client.result.differences import Differences
from party_client.result.proofs import CLOCKS_MAY_DIFFER_BY, Prover
from setrelay import SetRelayError
from setrelay.algebra.holdings import Holdings
from tests.support.network import Network
from tests.support.processes import lines, write_lines
from tests.support.repairs import repair
from tests.support.truth import drifted

SETS = drifted(1, "abc", 50, own=2, lost=2)
NOW = 1000


def round_of(sets, silent=(), **options):
    """The last party's result, index and membership."""
    network = Network()
    for name, items in sets.items():
        client = network.client(name, items, len(sets), secret="s", **options)
        membership = client.party.membership
        index = LocalIndex(
            batches_of(items), membership.salt, None, batches_of(options.get("exclude", ()))
        )
        now = None if name in silent else NOW
        client.party = Party(membership, Offer(index), name.encode() * 16, now=now)
        network.connect(client)
    network.settle()
    return client.result, index, membership


def check_proofs(result, index, membership, witnesses, began):
    membership.prover().check(Differences(result, index), witnesses, began)


@pytest.mark.parametrize(
    ("sets", "options"),
    [
        (SETS, {}),
        (SETS, {"capacity": 30}),
        (SETS, {"exclude": [b"a-0"]}),
        (SETS | {"a": set()}, {}),
        (SETS | {"c": set()}, {}),
    ],
)
def test_true_holders_pass_until_the_proofs_are_old(sets, options):
    met, last = round_of(sets, **options), NOW + 60 + CLOCKS_MAY_DIFFER_BY
    check_proofs(*met, "abc", last)
    with pytest.raises(SetRelayError, match="from an earlier round"):
        check_proofs(*met, "abc", last + 1)


def altered(result, **changes):
    return replace(result, _outcome=replace(result._outcome, **changes))


def test_any_false_holder_is_found_out():
    result, *rest = round_of(SETS)
    holdings = result._outcome.holdings
    for row in range(len(holdings)):
        bits = holdings.bits.copy()
        bits[row, 0] ^= 1
        with pytest.raises(SetRelayError, match="misstates what a holds"):
            check_proofs(altered(result, holdings=Holdings(holdings.keys, bits)), *rest, "a", NOW)


def test_one_party_cannot_be_passed_off_as_another():
    result, *rest = round_of(SETS)
    with pytest.raises(SetRelayError, match="misstates what a holds"):
        check_proofs(altered(result, parties=["b", "a", "c"]), *rest, "a", NOW)


def test_only_the_witnesses_need_proofs():
    met = round_of(SETS, silent="b")
    check_proofs(*met, "a", NOW)
    with pytest.raises(SetRelayError, match="no proof of what b holds"):
        check_proofs(*met, "abc", NOW)


def test_a_run_checks_them_before_it_removes(tmp_path, monkeypatch):
    paths = [write_lines(tmp_path / name, items) for name, items in SETS.items()]
    (secret := tmp_path / "secret").write_text("s")
    honest = Membership.prover

    def prover(membership):
        is_truth = membership.name == str(paths[0])[-len(membership.name) :]
        return Prover(lambda claim: bytes(16), {}) if is_truth else honest(membership)

    with monkeypatch.context() as patch, pytest.raises(SetRelayError, match="misstates"):
        patch.setattr(Membership, "prover", prover)
        repair(paths, secret_file=secret)
    assert list(map(lines, paths)) == list(SETS.values())
    repair(paths, secret_file=secret)
    assert list(map(lines, paths)) == [SETS["a"]] * 3
