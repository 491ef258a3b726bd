"""A node's progress, in words."""

from party_client.meeting.gossip.node import Node
from setrelay.errors import TimedOut
from setrelay.text import counted, listing


def describe(node: Node) -> str:
    ending, view = node.ending, node.view
    if ending is None:
        heard = len(view.rumour.starts) if view.rumour else 0
        trouble = f" ({node.trouble})" if node.trouble and heard <= 1 else ""
        return f"gossiping: {heard} of {view.role.membership.terms.parties} parties merged{trouble}"
    if ending.needs_items:
        return f"fetching {counted(ending.pool.lacking, 'item')}"
    if awaited := ending.ballot.awaited:
        return f"waiting for {listing(awaited)} to confirm"
    return "staying for the neighbours" if node.decided else "waiting for the next run"


def timeout_error(node: Node) -> TimedOut:
    membership, heard = node.view.role.membership, sorted(node.view.latest)
    cause = f"in group '{membership.group}': timed out having heard from {len(heard)} of "
    cause += f"{membership.terms.parties} parties"
    if heard:
        cause += f": {listing(heard)}"
    if unheard := [name for name in membership.roster or [] if name not in heard]:
        cause += f"; nothing from {listing(unheard)}"
    elif node.ending:
        cause += f"; still {describe(node)}"
    if node.trouble:
        cause += f" (last trouble: {node.trouble})"
    hint = "Check --group, and that --peer links connect all parties, or raise --timeout."
    return TimedOut(cause, "See what the awaited parties have reported." if node.ending else hint)
