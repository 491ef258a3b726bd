"""What a party brings to a meeting."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from party_client.index.base import Index
from setrelay.protocol.messages import MAX_NOTE


@dataclass(frozen=True)
class Offer:
    """The set that a party brings to a meeting, and the `settings` that all must agree on.

    The `note` goes to every party of the round. `features` are the extensions of the set that this
    party supports, each with a 16-byte digest of what it would add: all zeros if nothing. When a
    round turns some on, it compares `extended(those)`, which is called on a worker thread.
    Gossip carries neither notes nor features.
    """

    index: Index
    settings: Mapping[str, str] = field(default_factory=dict)
    name: str = "the items"
    note: bytes = b""
    features: Mapping[str, bytes] = field(default_factory=dict)
    extended: Callable[[frozenset[str]], Index] | None = None

    def __post_init__(self) -> None:
        if len(self.note) > MAX_NOTE:
            raise ValueError(f"a note can have at most {MAX_NOTE:,} bytes")
        if any(len(digest) != 16 for digest in self.features.values()):
            raise ValueError("a feature's digest must have 16 bytes")
        if self.extended is None and any(map(any, self.features.values())):
            raise ValueError("a feature that adds to the set needs `extended`")

    def index_with(self, features: frozenset[str]) -> Index:
        """The set that is compared when these features are in force. It may be slow to make."""
        return self.extended(features) if features and self.extended else self.index
