"""What one party saw of the suspect keys in one step, and its form on the way to the others."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from party_client.sources.replication import Replication
from setrelay.algebra.keys import Indices, Mask, Words

Status = Literal["read", "sampled", "waiting", "behind"]


@dataclass(frozen=True)
class Sighting:
    """One party's step. It has `read` every open key, `at` so many seconds after its first reading.

    Otherwise it has no `versions`: it had read them before and only `sampled` the busy keys, or it
    is `waiting` for its fence, or it has given that up and is `behind`. A version is 0 for no row.
    """

    status: Status
    replication: Replication
    at: float
    versions: Words
    is_stamped: Mask
    is_rewritten: Mask  # its stamp has changed since the last reading
    sampled_keys: Indices
    sampled_versions: Words

    def packed(self) -> list[Any]:
        flags = self.is_stamped + 2 * self.is_rewritten.astype(np.uint8)
        arrays = self.versions, self.sampled_keys, self.sampled_versions
        words = (array.astype("<u8").tobytes() for array in arrays)
        return [self.status, self.replication.packed(), self.at, flags.tobytes(), *words]

    @classmethod
    def unpacked(cls, packed: Any, open_keys: int, all_keys: int) -> Self:
        """The reverse of `packed`, or ValueError."""
        match packed:
            case [
                "read" | "sampled" | "waiting" | "behind" as status,
                list(replication),
                float(at),
                bytes(flags),
                bytes(last),
                bytes(keys),
                bytes(others),
            ]:
                versions, places, sampled = (np.frombuffer(w, "<u8") for w in (last, keys, others))
                bits, count = np.frombuffer(flags, np.uint8), open_keys * (status == "read")
                fits = len(versions) == len(bits) == count and len(places) == len(sampled)
                if fits and (places < all_keys).all():
                    state, stamps = Replication.unpacked(replication), (bits & 1 > 0, bits & 2 > 0)
                    return cls(
                        status, state, at, versions, *stamps, places.astype(np.int64), sampled
                    )
        raise ValueError("it does not fit the keys")
