"""One check after another: bring the indexes up to date, find the suspects, and settle them."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from party_client.index import fingerprints
from party_client.meeting.base import Meeting, Offer
from party_client.monitor.copy import MonitoredCopy
from party_client.monitor.findings import Findings
from party_client.monitor.memory import CHECKS_BETWEEN_REVIEWS, DriftMemory, Held
from party_client.monitor.publisher import Publisher
from party_client.monitor.status import CopyStatus
from party_client.plan.policy import Policy
from party_client.result.differences import Differences
from party_client.run.notes import refuse_one_source_twice
from party_client.settle.drift import drift_in
from party_client.settle.exchange import Exchange
from party_client.settle.settling import Waits, at_once, settle
from party_client.settle.topology import Topology
from setrelay.errors import Refused, SetRelayError
from setrelay.protocol.messages import Terms
from setrelay.protocol.terms import STEP, check_agreement
from setrelay.text import counted

MAX_SUSPECTS, MAX_DIFFERENCE = 100_000, 1_000_000
_WHY = {"resting": "is being scanned", "scanning": "is being scanned", "failed": "cannot be read"}

Statuses = Mapping[str, CopyStatus]


class Checker:
    """Checks this process's `copies` against each other, or its one copy against those of others.

    With no truth and no majority in the `policy`, a primary is right, or else a majority.
    """

    _history: bytes

    def __init__(
        self, copies: Sequence[MonitoredCopy], meeting: Meeting, policy: Policy, waits: Waits
    ) -> None:
        self._copies = {copy.name: copy for copy in copies}
        self._meeting, self._policy, self._waits = meeting, policy, waits
        self._terms = {"--policy": policy.truth or policy.kind, "--recheck": f"{waits.seconds:g}"}
        self.is_resting = False
        self._start_over()

    def check(self) -> Findings:
        """It `is_resting` afterwards if all that it lacked was a routine scan."""
        exchange, self.is_resting = Exchange(self._meeting, list(self._copies)), False
        try:
            own = at_once(self._status, list(self._copies.values()))
            heard = exchange.share("status", [each.packed() for each in own])
            statuses = {name: CopyStatus.unpacked(packed) for name, packed in heard.items()}
            if any(each.history != self._history for each in statuses.values()):
                self._start_over()
            nonces = b"".join(each.nonce for each in statuses.values())
            self._history = hashlib.blake2b(nonces, digest_size=8).digest()
            findings = self._compare(statuses, exchange.is_local)
            if not (exchange.is_local or self.is_resting):
                self._publisher.publish(findings, exchange)
        except SetRelayError as error:
            self._start_over()
            exchange.leave(error)
            raise
        return findings

    def _start_over(self) -> None:
        """Forget what the parties must all remember alike, since one of them may not."""
        self._history, self._memory = os.urandom(8), DriftMemory()
        self._compared: tuple[object, Held] = None, {}
        self._publisher, self._checks_to_rest = Publisher(self._meeting.membership), 0

    def _status(self, copy: MonitoredCopy) -> CopyStatus:
        readiness, scanned = copy.refresh(), copy.scanned
        digest, size = (scanned.index.digest, scanned.index.size) if scanned else (b"", 0)
        settings = {**scanned.settings, **self._terms} if scanned else {}
        bypassed, prints = copy.follower.can_be_bypassed, scanned.fingerprints if scanned else []
        return CopyStatus(
            readiness,
            self._history,
            os.urandom(8),
            digest,
            size,
            bypassed,
            prints,
            settings,
            copy.replication,
        )

    def _compare(self, statuses: Statuses, is_local: bool) -> Findings:
        refuse_one_source_twice({name: each.fingerprints for name, each in statuses.items()})
        topology = Topology({name: each.replication for name, each in statuses.items()})
        self._note_mirrors(statuses, topology)
        ready, behind, unknown = _sorted_out(statuses, topology)
        waiting = {each.readiness for each in statuses.values()} - {"ready", "behind"}
        self.is_resting = waiting == {"resting"}
        # A relay has one round at a time, so all of its parties take part or none does.
        if self.is_resting or len(ready) < (2 if is_local else len(statuses)):
            return Findings(behind=behind, unknown=unknown)
        own = [copy for name, copy in self._copies.items() if name in ready]
        for copy in own:
            copy.note_check()
        self._check_settings(ready, own)
        exchange = Exchange(self._meeting, [copy.name for copy in own], list(ready))
        if (held := self._differences(exchange, own, ready)) is None:
            unknown.append(f"the copies differ in over {MAX_DIFFERENCE:,} rows: run setrelay diff")
            return Findings(behind=behind, unknown=unknown)
        is_whole = not any(each.can_be_bypassed for each in ready.values())
        suspects = self._memory.suspects(held, ready, is_whole)
        if (rest := len(suspects) - MAX_SUSPECTS) > 0:
            unknown.append(f"{counted(rest, 'more key')} must wait for the next check")
        topology = Topology({name: each.replication for name, each in ready.items()})
        found = self._settle(exchange, own, topology, suspects[:MAX_SUSPECTS], len(statuses))
        behind = sorted({*behind, *found.behind})
        return replace(found, drifted=self._memory.drifted, behind=behind, unknown=unknown)

    def _note_mirrors(self, statuses: Statuses, topology: Topology) -> None:
        for name, copy in self._copies.items():
            primaries = topology.upstream(name) if copy.replication.is_standby else set()
            copy.is_mirror = bool(primaries)
            # What made its primary start again has reached it too.
            if copy.scanned and any(statuses[each].readiness == "scanning" for each in primaries):
                copy.forget()

    def _check_settings(self, ready: Statuses, own: Sequence[MonitoredCopy]) -> None:
        first, *others = (
            Terms.model_construct(parties=1, settings=dict(s.settings)) for s in ready.values()
        )
        try:
            for other in others:
                check_agreement(other, first)
        except Refused:
            # A standby may have been scanned just before a change of its columns.
            for copy in (copy for copy in own if copy.is_mirror):
                copy.forget()
            raise

    def _differences(
        self, exchange: Exchange, own: Sequence[MonitoredCopy], ready: Statuses
    ) -> Held | None:
        """None if there are too many. They are as before if the gaps between the digests are."""
        digests = [int.from_bytes(each.digest, "little") for each in ready.values()]
        gaps = {
            name: (each - digests[0]) % (1 << 128)
            for name, each in zip(ready, digests, strict=True)
        }
        if not any(gaps.values()):
            return {}
        sizes = [each.size for each in ready.values()]
        self._checks_to_rest -= 1
        if max(sizes) - min(sizes) > MAX_DIFFERENCE or self._checks_to_rest > 0:
            return None
        if gaps != self._compared[0]:
            offers = [Offer(c.scanned.index, {STEP: "suspects"}, c.name) for c in own if c.scanned]
            result = exchange.meet(offers, lambda results, _: results[0])
            if result.difference > 2 * MAX_DIFFERENCE:
                self._checks_to_rest = 10 * CHECKS_BETWEEN_REVIEWS
                return None
            held = defaultdict[bytes, dict[str, int]](dict)
            for entry in Differences(result, offers[0].index).entries:
                version = fingerprints.version_of(entry.item)
                held[fingerprints.key_of(entry.item)] |= dict.fromkeys(entry.holders or (), version)
            self._compared = gaps, dict(held)
        return self._compared[1]

    def _settle(
        self,
        exchange: Exchange,
        own: Sequence[MonitoredCopy],
        topology: Topology,
        keys: Sequence[bytes],
        voters: int,
    ) -> Findings:
        """The keys that have drifted go into the memory."""
        if not keys:
            return Findings()
        scans = [copy.scanned for copy in own if copy.scanned]
        settled = settle(exchange, [each.reader for each in scans], topology, keys, self._waits)
        verdicts, truth, roots = settled.verdicts, self._policy.truth, topology.roots
        for copy, scanned, sampler in zip(own, scans, settled.samplers, strict=True):
            scanned.index.update(keys, sampler.versions)
            copy.owes = sampler.fence if copy.name in verdicts.behind else {}
        if len(verdicts.parties) < 2:
            return Findings(behind=verdicts.behind)
        if self._policy.kind == "union" and len(roots) == 1:
            [truth] = roots
        drift, unsettled = drift_in(verdicts, truth, voters, roots), {}
        columns = zip(drift.is_wrong.T.tolist(), verdicts.versions.T.tolist(), strict=True)
        for place, is_drifted, (flags, versions) in zip(
            verdicts.places.tolist(), drift.is_drifted, columns, strict=True
        ):
            if is_drifted:
                each = zip(verdicts.parties, versions, flags, strict=True)
                self._memory.remember(keys[place], {n: v for n, v, is_wrong in each if is_wrong})
            else:
                unsettled[keys[place]] = verdicts.parties
        return Findings(unsettled=unsettled, behind=verdicts.behind)


def _sorted_out(statuses: Statuses, topology: Topology) -> tuple[Statuses, list[str], list[str]]:
    """The parties that can be judged, those that are behind, and why the rest cannot."""
    ready, behind, unknown = {}, [], []
    for name, status in statuses.items():
        is_unfenced = topology.is_linked(name) and not topology.is_fenced(name)
        if status.readiness == "behind" or (status.replication.is_paused and is_unfenced):
            behind.append(name)
        elif status.readiness != "ready":
            unknown.append(f"{name} {_WHY[status.readiness]}")
        elif topology.may_follow(name):
            unknown.append(f"{name} may be a replica, and its user cannot see that")
        # Without its source's fences, a replica's lag would look like drift.
        elif all(statuses[each].readiness == "ready" for each in topology.upstream(name)):
            ready[name] = status
    return ready, behind, unknown
