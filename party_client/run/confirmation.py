"""A last look at a replica's sources, while its replication waits for the repair's transaction.

A row that its source has deleted meanwhile must not be added: a later insert of that key would stop
replication. Nor should an old version, whose unique values may have passed to another row.
"""

from collections.abc import Sequence, Set

import numpy as np

from party_client.plan.recheck import each_key
from party_client.settle.exchange import Exchange, invalid_message
from party_client.settle.judge import Verdicts
from party_client.settle.reader import KeyReader
from party_client.settle.topology import Topology
from setrelay.algebra.keys import Mask


class Confirmation:
    """One repair's look at the `keys` of the `verdicts`. All parties take part, writing or not."""

    def __init__(
        self,
        exchange: Exchange,
        readers: Sequence[KeyReader],
        topology: Topology,
        keys: Sequence[bytes],
        verdicts: Verdicts,
    ) -> None:
        self._exchange, self._readers, self._topology = exchange, readers, topology
        self._keys, self._verdicts = keys, verdicts
        self._changed: dict[str, Mask] | None = None
        self.has_dropped = False

    def outdated(self, party: str, items: Sequence[bytes]) -> Set[bytes]:
        """Those of the `items` that the party should not add now."""
        if not (upstream := self._topology.upstream(party)):
            return set()
        # Through a relay there is one look, for all.
        if self._changed is None or self._exchange.is_local:
            self._changed = self._look(upstream if self._exchange.is_local else None)
        everything = np.ones(len(self._keys), np.bool_)
        changed = np.all([self._changed.get(name, everything) for name in upstream], axis=0)
        keys = {self._keys[place] for place in np.flatnonzero(changed).tolist()}
        pairs = zip(items, each_key(items, self._readers[0].versioning.keys), strict=True)
        outdated = {item for item, key in pairs if key in keys}
        self.has_dropped |= bool(outdated)
        return outdated

    def finish(self) -> None:
        """Take part, if this party's own write has not."""
        is_needed = any(map(self._topology.upstream, self._topology.states))
        if is_needed and self._changed is None and not self._exchange.is_local:
            self._changed = self._look(None)

    def _look(self, only: Set[str] | None) -> dict[str, Mask]:
        exchange, own = self._exchange, []
        exchange.share("locked", [True] * len(exchange.own), tolerant=True)
        for name, reader in zip(exchange.own, self._readers, strict=True):
            is_asked = name in only if only else self._topology.followers(name)
            own.append(self._changed_here(name, reader).tobytes() if is_asked else b"")
        heard = exchange.share("changed", own, tolerant=True)
        if any(type(f) is not bytes or len(f) not in (0, len(self._keys)) for f in heard.values()):
            raise invalid_message()
        return {name: np.frombuffer(flags, np.uint8) > 0 for name, flags in heard.items() if flags}

    def _changed_here(self, name: str, reader: KeyReader) -> Mask:
        now, party = reader.read(self._keys).versions, self._verdicts.parties.index(name)
        # A busy row would never hold still, and its next update will mend it.
        is_stale = (now != self._verdicts.versions[party]) & ~self._verdicts.has_moved[party]
        return np.asarray((now == 0) | is_stale)
