"""Under a secret each party vouches for its set, so that a relay cannot make up who holds what."""

import hmac
import json
from collections.abc import Sequence

from party_client.index.local import Index
from party_client.meeting.membership import Membership
from party_client.result.differences import digests_of, proofs_of
from party_client.result.result import Result
from setrelay.errors import Refused

CLOCKS_MAY_DIFFER_BY = 300
_TIME_BYTES = 8


def proof(membership: Membership, name: str, salt: bytes, digest: bytes, until: int) -> bytes:
    """That the party holds the set with this digest, and waits for the others `until` then."""
    assert membership.secret
    terms = membership.terms
    claim = json.dumps([name, sorted(terms.settings.items())], separators=(",", ":"))
    stamp = until.to_bytes(_TIME_BYTES)
    return stamp + membership.secret.sign(stamp + salt + digest + claim.encode())


def check_proofs(
    result: Result, index: Index, membership: Membership, witnesses: Sequence[str], began: float
) -> None:
    """The `witnesses` must hold what the result says, and have been there since this run began."""
    proofs, digests = proofs_of(result), digests_of(result, index)
    for name in witnesses:
        if not (given := proofs.get(name)):
            raise Refused(
                f"the result has no proof of what {name} holds",
                "Nothing was written. To remove under a secret, upgrade that party and the relay.",
            )
        until = int.from_bytes(given[:_TIME_BYTES])
        if not hmac.compare_digest(
            given, proof(membership, name, index.salt, digests[name], until)
        ):
            raise Refused(
                f"the result misstates what {name} holds", "Nothing was written. Check the relay."
            )
        if until + CLOCKS_MAY_DIFFER_BY < began:
            raise Refused(
                f"the proof of what {name} holds is from an earlier round",
                "Nothing was written. Check the parties' clocks, and then the relay.",
            )
