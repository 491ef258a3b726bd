"""What each of a monitor's parties tells the others at the start of a check."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple, Self, get_args

from party_client.monitor.copy import Readiness
from party_client.settle.exchange import invalid_message
from party_client.sources.replication import Replication


class CopyStatus(NamedTuple):
    """Parties that have been through the same checks have the same `history`.

    `nonce` goes into the next one. With no index, `digest`, `size` and `settings` are empty.
    """

    readiness: Readiness
    history: bytes
    nonce: bytes
    digest: bytes
    size: int
    can_be_bypassed: bool
    fingerprints: list[bytes]
    settings: Mapping[str, str]
    replication: Replication

    def packed(self) -> list[Any]:
        return [*self[:-1], self.replication.packed()]

    @classmethod
    def unpacked(cls, packed: Any) -> Self:
        kinds = [str, bytes, bytes, bytes, int, bool, list, dict, list]
        if isinstance(packed, list) and list(map(type, packed)) == kinds:
            with contextlib.suppress(ValueError):
                status = cls._make([*packed[:-1], Replication.unpacked(packed[-1])])
                are_texts = all(type(each) is str for each in status.settings.values())
                are_hashes = all(type(each) is bytes for each in status.fingerprints)
                if status.readiness in get_args(Readiness) and are_texts and are_hashes:
                    return status
        raise invalid_message()
