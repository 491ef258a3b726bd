"""Proofs: under a secret, each party signs its digest so that a relay cannot forge holders."""

import hmac
import json
from collections.abc import Callable, Mapping, Sequence, Set

from party_client.result.differences import Differences
from setrelay.errors import Refused

CLOCKS_MAY_DIFFER_BY = 300
_TIME_BYTES = 8


class Prover:
    """Makes and checks proofs. `sign` uses the group's secret, and `settings` are the round's."""

    def __init__(self, sign: Callable[[bytes], bytes], settings: Mapping[str, str]) -> None:
        self._sign, self._settings = sign, sorted(settings.items())

    def proof(
        self, name: str, salt: bytes, digest: bytes, until: int, features: Set[str] = frozenset()
    ) -> bytes:
        """A party's word that its set has this digest under `features`, good `until` that time."""
        extension = [sorted(features)] if features else []
        claim = json.dumps([name, self._settings, *extension], separators=(",", ":"))
        stamp = until.to_bytes(_TIME_BYTES)
        return stamp + self._sign(stamp + salt + digest + claim.encode())

    def check(self, differences: Differences, witnesses: Sequence[str], began: float) -> None:
        """Raises Refused unless the `witnesses` held what the result says since the run `began`."""
        claims, salt = differences.claims(), differences.index.salt
        features = differences.result._outcome.features
        for name in witnesses:
            self._check_one(name, salt, *claims[name], features, began)

    def _check_one(
        self,
        name: str,
        salt: bytes,
        digest: bytes,
        given: bytes | None,
        features: Set[str],
        began: float,
    ) -> None:
        if not given:
            raise Refused(
                f"the result has no proof of what {name} holds",
                "Nothing was written. To remove under a secret, upgrade that party and the relay.",
            )
        until = int.from_bytes(given[:_TIME_BYTES])
        if not hmac.compare_digest(given, self.proof(name, salt, digest, until, features)):
            raise Refused(
                f"the result misstates what {name} holds", "Nothing was written. Check the relay."
            )
        if until + CLOCKS_MAY_DIFFER_BY < began:
            raise Refused(
                f"the proof of what {name} holds is from an earlier round",
                "Nothing was written. Check the parties' clocks, and then the relay.",
            )
