"""A copy's place in replication: the logs that it writes, and those that it applies."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Self

# A position in a log only grows. It is None where the server keeps none, as MySQL without GTIDs.
Positions = Mapping[str, int | None]

# Stands for the logs beyond the most that fit in a party's note.
OTHER_LOGS = "*"
_MOST_WRITTEN, _MOST_APPLIED = 60, 24
_SLOT = "@"


@dataclass(frozen=True)
class Replication:
    """What a server says about its replication. The default is a source that has none.

    `may_apply` are logs that it has applied at some time, if this user cannot see whether it still
    does. `grant` is then the SQL that would let the user see.
    """

    writes: Positions = field(default_factory=dict)
    applies: Positions = field(default_factory=dict)
    may_apply: Sequence[str] = ()
    is_paused: bool = False
    is_standby: bool = False  # nothing but its primary's log can change it
    is_partial: bool = False  # some of the compared tables may not be replicated to it
    logs_statements: bool = False  # its replicas run its statements, and keep any offset
    can_skip_log: bool = False  # a repair can be kept from its own replicas
    is_also_primary: bool = False  # it can skip its log, but takes writes and has replicas
    grant: str = ""

    def is_written_as_replica(self, follows_party: bool) -> bool:
        """A primary may have a channel too: from before a failover, or from a second primary."""
        return bool(self.applies) and (follows_party or not self.is_also_primary)

    def has_reached(self, fence: Mapping[str, int]) -> bool:
        return all((self.applies.get(log) or 0) >= position for log, position in fence.items())

    def without_positions(self) -> Self:
        """What stays the same from one run to the next."""
        writes, applies = (
            {log: None if at is None else 0 for log, at in positions.items()}
            for positions in (self.writes, self.applies)
        )
        return replace(self, writes=writes, applies=applies, is_paused=False)

    def packed(self) -> list[Any]:
        """The form in which other parties are told. It is empty for a source with no logs."""
        if not (self.writes or self.applies or self.may_apply):
            return []
        writes = dict(islice(self.writes.items(), _MOST_WRITTEN))
        writes |= {OTHER_LOGS: None} if len(writes) < len(self.writes) else {}
        applies = dict(islice(self.applies.items(), _MOST_APPLIED))
        flags = [self.is_paused, self.is_standby, self.is_partial, self.logs_statements]
        flags[2] |= len(applies) < len(self.applies)
        bits = sum(flag << place for place, flag in enumerate(flags))
        return [writes, applies, list(self.may_apply[:_MOST_APPLIED]), bits]

    @classmethod
    def unpacked(cls, packed: list[Any]) -> Self:
        """The reverse of `packed`, or ValueError."""
        match packed:
            case []:
                return cls()
            case [dict(writes), dict(applies), list(may_apply), int(bits), *_] if all(
                type(log) is str for log in (*writes, *applies, *may_apply)
            ) and all(isinstance(at, int | None) for at in (*writes.values(), *applies.values())):
                paused, standby, partial, statements = (bool(bits >> n & 1) for n in range(4))
                return cls(writes, applies, may_apply, paused, standby, partial, statements)
        raise ValueError("it is not a state of replication")


def log_name(*parts: object) -> str:
    """A short name that two servers both give to one log."""
    digest = hashlib.blake2b(repr(parts).encode(errors="replace"), digest_size=6).digest()
    return base64.b64encode(digest).decode()


def slot_name(slot: str) -> str:
    """The same for a log that has one reader. Another server may have a slot of that name."""
    return _SLOT + log_name(slot)


def is_slot(log: str) -> bool:
    return log.startswith(_SLOT)
