"""Every limit of a relay or a gossip node. Each is also a flag of its command."""

from dataclasses import dataclass, field, fields

from setrelay.errors import InputError, LimitExceeded

MIB = 1 << 20
MAX_ITEM = 63 * MIB
MAX_TRANSFER = 4000 * MIB
RELAY_ONLY: tuple[str, ...] = ("max_capacity", "max_work", "max_parties", "max_rounds", "retention")
RELAY_ONLY += ("stale_after", "forget_after")


def _limit(default: int, what: str, least: int = 1, most: int = 1 << 40) -> int:
    return field(default=default, metadata={"what": what, "least": least, "most": most})


@dataclass(frozen=True)
class Limits:
    """What a relay accepts. The defaults are well above ordinary use."""

    max_message: int = _limit(8 * MIB, "bytes in one message", 4 * MIB, 64 * MIB)
    max_item: int = _limit(4 * MIB, "bytes in one item", most=MAX_ITEM)
    max_transfer: int = _limit(1024 * MIB, "bytes of items in a round", most=MAX_TRANSFER)
    max_capacity: int = _limit(1 << 18, "capacity of a round", most=1 << 18)
    max_difference: int = _limit(20_000_000, "differing items in a round", most=1 << 31)
    max_work: int = _limit(100_000_000, "values and keys examined to compare one party")
    max_parties: int = _limit(1022, "parties in a round", most=1022)
    max_rounds: int = _limit(1000, "rounds held at once")
    max_connections: int = _limit(4096, "open connections")
    max_rate: int = _limit(2000, "requests a second from one address, or messages on a connection")
    idle_timeout: int = _limit(120, "seconds that a party may leave the relay waiting")
    retention: int = _limit(600, "seconds that a finished round waits for a party to return")
    stale_after: int = _limit(3600, "seconds out of step before a party makes its group stale")
    forget_after: int = _limit(7 * 86400, "seconds that a party which has gone is remembered")

    def __post_init__(self) -> None:
        for limit in fields(self):
            least, most = limit.metadata["least"], limit.metadata["most"]
            if not least <= getattr(self, limit.name) <= most:
                raise InputError(f"{flag(limit.name)} must be from {least:,} to {most:,}")
        if self.max_item + MIB > self.max_message:
            raise InputError("--max-message must be at least 1 MiB above --max-item")

    def exceeded(self, name: str) -> LimitExceeded:
        """The error for going over the limit `name`."""
        what = next(limit.metadata["what"] for limit in fields(self) if limit.name == name)
        return LimitExceeded(
            f"over the limit of {getattr(self, name):,} for {what}",
            f"Raise {flag(name)} on the relay or gossip node.",
        )

    def check(self, name: str, amount: float) -> None:
        if amount > getattr(self, name):
            raise self.exceeded(name)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def stopped_by(party: str, cause: str, hint: str) -> LimitExceeded:
    """The error that the other parties get when a limit excludes a party that they need."""
    return LimitExceeded(f"party '{party}' cannot take part: {cause}", hint)
