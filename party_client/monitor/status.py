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
    settings: Mapping[str, str]
    replication: Replication

    def packed(self) -> list[Any]:
        return [*self[:-1], self.replication.packed()]

    @classmethod
    def unpacked(cls, packed: Any) -> Self:
        match packed:
            case [
                str(word),
                bytes(),
                bytes(),
                bytes(),
                int(),
                bool(),
                dict(settings),
                list(logs),
            ] if word in get_args(Readiness) and all(type(s) is str for s in settings.values()):
                with contextlib.suppress(ValueError):
                    return cls._make([*packed[:-1], Replication.unpacked(logs)])
        raise invalid_message()
