"""A relay for parties in the same process, with no sockets and no store."""

from collections.abc import Callable, Sequence

from relay_server.fold.comparison import Mapper
from relay_server.rounds.machine import GroupMachine, Input
from relay_server.state import events as ev
from setrelay.protocol.limits import Limits

# A party's frames. None is where it begins a new connection.
Said = list[bytes | None]


class DirectRelay:
    """Drives a group's machine in memory. While `is_at_work`, another turn may give more."""

    def __init__(
        self, group: str, limits: Limits, entropy: Callable[[int], bytes], mapper: Mapper
    ) -> None:
        self._machine = GroupMachine(group, "", limits, entropy, mapper)
        self._links: dict[int, str] = {}
        self._uploads: dict[int, ev.Event] = {}
        self.is_at_work = False

    def turn(self, said: Sequence[Said]) -> list[list[bytes]]:
        """Take each party's frames, and return the frames for each. Nothing ever times out."""
        machine, inputs = self._machine, []
        for party, frames in enumerate(said):
            for frame in frames:
                inputs.append(Input(link := self._links.setdefault(party, f"/{party}"), frame))
                self._links[party] = link + "'" * (frame is None)
        proposal = machine.decide(inputs, (), 0)
        for position, event in enumerate(proposal.events, machine.group.position + 1):
            if isinstance(event, ev.Uploaded | ev.Streamed):
                self._uploads[position] = event
        machine.commit(proposal)
        machine.absorb(events := machine.advance(0))
        archive = machine.archive
        archive.lend({place: ev.to_entry(self._uploads[place]) for place in archive.wanted})
        outputs = machine.frames(self._links.values(), tick=False)
        self.is_at_work = bool(inputs or events or archive.wanted)
        return [outputs[link].frames if link in outputs else [] for link in self._links.values()]
