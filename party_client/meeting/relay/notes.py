"""Notes: a few bytes from each party of a round to all the others, sealed under a secret."""

from party_client.meeting.membership import Membership
from setrelay.errors import ProtocolError
from setrelay.protocol.messages import MAX_NOTE, MAX_SEALED_NOTE, Broadcast, Opening

_TAG_BYTES = 16


def with_note(opening: Opening, note: bytes, membership: Membership) -> Opening:
    """The opening with this party's note. Under a secret, a tag ties it to the name and proof."""
    if not note:
        return opening
    tag = None
    if secret := membership.secret:
        note = secret.seal_note(note)
        tag = secret.tag_note(note, membership.name, opening.proof or b"")
    return opening.model_copy(update={"note": note, "note_tag": tag})


def notes_in(broadcast: Broadcast, membership: Membership) -> dict[str, bytes]:
    """Each party's note, for those that sent one. Raises ProtocolError if one was altered."""
    if broadcast.notes is None:
        return {}
    secret, parties = membership.secret, broadcast.parties
    longest = MAX_SEALED_NOTE + _TAG_BYTES if secret else MAX_NOTE
    entries = broadcast.notes.items(len(parties), len(parties) * longest)
    if int(entries.lengths.max()) > longest:
        raise ProtocolError(f"a note is over the limit of {MAX_NOTE:,} bytes", "Check the relay.")
    notes = {name: entry for name, entry in zip(parties, entries, strict=True) if entry}
    if secret is None:
        return notes
    proofs = dict(zip(parties, broadcast.proofs or (), strict=False))
    return {
        name: secret.open_note(note[:-_TAG_BYTES], note[-_TAG_BYTES:], name, proofs.get(name, b""))
        for name, note in notes.items()
    }
