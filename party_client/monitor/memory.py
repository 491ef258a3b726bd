"""The keys that a monitor has proved wrong, which need no reading for as long as they stay so."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from party_client.monitor.findings import Keys

# For each key that differs, the version of each party that has a row.
Held = Mapping[bytes, Mapping[str, int]]

CHECKS_BETWEEN_REVIEWS = 60


@dataclass(frozen=True)
class _Proof:
    """The version that each wrong party had, and the check that found it so."""

    wrong: Mapping[str, int]
    check: int


class DriftMemory:
    """Every party's is the same, since it depends only on what they have all been told."""

    def __init__(self) -> None:
        self._proofs: dict[bytes, _Proof] = {}
        self.checks = 0

    @property
    def drifted(self) -> Keys:
        return {key: list(self._proofs[key].wrong) for key in sorted(self._proofs)}

    def suspects(self, held: Held, parties: Iterable[str], feeds_are_whole: bool) -> list[bytes]:
        """Begin a check: forget each proof that no longer holds, and return the keys with none."""
        self.checks, present = self.checks + 1, set(parties)

        def holds(key: bytes, proof: _Proof) -> bool:
            versions = held[key]
            right = {versions.get(name, 0) for name in present - proof.wrong.keys()}
            is_due = self.checks - proof.check >= CHECKS_BETWEEN_REVIEWS
            # Another party may have gone wrong too, or a repair may have left no trace in the log.
            if is_due and (len(right) > 1 or not feeds_are_whole):
                return False
            return all(
                name in present and versions.get(name, 0) == version and version not in right
                for name, version in proof.wrong.items()
            )

        self._proofs = {k: p for k, p in self._proofs.items() if k in held and holds(k, p)}
        return sorted(held.keys() - self._proofs.keys())

    def remember(self, key: bytes, wrong: Mapping[str, int]) -> None:
        self._proofs[key] = _Proof(wrong, self.checks)
