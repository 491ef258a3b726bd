"""Keeps a repair from stopping the replication between its parties."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from party_client.observer import Warn
from party_client.plan.recheck import versions_by_key
from party_client.plan.replicas import unsafe_keys
from party_client.run.decision import Decision
from party_client.run.notes import Note, topology_of
from party_client.sources.replication import Replication
from setrelay.errors import Refused
from setrelay.text import counted, listing


def planned_beside_replication(
    decision: Decision, plan: Callable[[Decision], Decision], notes: Mapping[str, Note], warn: Warn
) -> Decision:
    """The `decision` with its plan, less the keys whose repair here would break replication."""
    whole, own, party = plan(decision), decision.own, decision.differences.result.party
    if not (whole.has_work and party in notes and notes[party].logs):
        return whole
    topology = topology_of(notes)
    upstream, followers = topology.upstream(party), topology.followers(party)
    state, whole = own.description.replication, replace(whole, follows_party=bool(upstream))
    if state.can_skip_log and state.is_written_as_replica(whole.follows_party):
        followers = set()
    if not (upstream or followers):
        return whole
    versions = versions_by_key(decision.differences, own.versioning().keys)
    unsafe = unsafe_keys([whole.plan, whole.counts.copies], versions, party, upstream, followers)
    if keys := unsafe.for_followers:
        warn(
            f"not changing {counted(len(keys), 'row')} of {own.source.name}: the change would be "
            f"replayed on {listing(sorted(followers))}, where those rows differ, and could stop "
            "replication. Repair the replicas from their source, with --policy from:."
        )
    if keys := unsafe.for_upstream:
        warn(
            f"leaving {counted(len(keys), 'row')} of {own.source.name} to replication from "
            f"{listing(sorted(upstream))}, which would need the same repair"
        )
    if not (held := unsafe.for_followers | unsafe.for_upstream):
        return whole
    items = (
        entry.item for key, entries in versions.items() if key not in held for entry in entries
    )
    rest = plan(replace(decision, differences=decision.differences.only(items)))
    rest = replace(rest, differences=decision.differences, follows_party=whole.follows_party)
    return replace(rest, held_back=rest.held_back + len(held))


def unknown_replica(source: str, state: Replication) -> str:
    """The warning for a user who cannot see whether a server replicates."""
    return f"{source} may be a replica, whose lag would look like drift. Run there: {state.grant}"


def check_fenced(decision: Decision, notes: Mapping[str, Note], has_waited: bool) -> None:
    """Refuse to write where replication may be about to make the same change."""
    own, result = decision.own, decision.whole.result
    name, state = own.source.name, own.description.replication
    if not (decision.has_work and (state.writes or state.applies or state.may_apply)):
        return
    topology, has_strangers = topology_of(notes), not notes.keys() >= set(result.parties)
    is_linked = result.party in notes and topology.is_linked(result.party)
    if not (is_linked or (has_strangers and state.is_written_as_replica(False))):
        return
    if state.grant and not topology.followers(result.party):
        raise Refused(
            f"{name} has replicated from another party, and this user cannot see if it still does",
            f"Nothing was written. Run there: {state.grant}",
        )
    if own.scanned and topology.is_fenced(result.party):
        return
    if state.is_paused:
        raise Refused(
            f"replication to {name} is paused, so it may be behind, and not wrong",
            "Nothing was written. Start its replication, and run again.",
        )
    if not has_waited:
        raise Refused(
            f"{name} takes part in replication, and no position tells whether it has caught up",
            "Nothing was written. Use sync with --recheck and more seconds than the greatest lag.",
        )
