"""A group's watchers: who is there, what each holds, and who has yet to hear the latest news."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from relay_server.state import events as ev
from relay_server.state.events import WatcherState
from setrelay.protocol.features import supported_by
from setrelay.protocol.messages import Terms


@dataclass
class Watchers:
    """The state of a group's watchers."""

    known: dict[str, WatcherState] = field(default_factory=dict)  # connected or not
    links: dict[str, str] = field(default_factory=dict)  # the name on each open link
    terms: Terms | None = None
    news: int = 0  # how often anyone's set has changed
    last_call: int = 0
    busy_since: float = 0
    first_position: int | None = None  # a replay needs the log from here on
    is_counted: bool = False

    def copy(self) -> "Watchers":
        return replace(self, known=dict(self.known), links=dict(self.links))

    @property
    def connected(self) -> list[WatcherState]:
        return [self.known[name] for name in self.links.values()]

    @property
    def regulars(self) -> list[WatcherState]:
        """All but the parties that have come for one round."""
        return [watcher for watcher in self.known.values() if not watcher.once]

    def is_due(self, watcher: WatcherState) -> bool:
        return watcher.heard < self.news

    @property
    def _with_sets(self) -> list[WatcherState]:
        return [watcher for watcher in self.regulars if watcher.digest]

    def note_applied(self, name: str, applied: bool | None) -> None:
        if applied is not None and (watcher := self.known.get(name)):
            self._update(watcher, applied=applied)

    def note_round(self, members: Iterable[str], supported: Collection[str]) -> None:
        """Ask for another round if a guest kept this one from comparing some feature."""
        if not {watcher.name for watcher in self.regulars}.issuperset(members):
            self._note_uncompared(supported)

    def _note_uncompared(self, compared: Collection[str]) -> None:
        """Count it as news if the watchers differ in a feature that they could not compare."""
        offered = [watcher.features or {} for watcher in self._with_sets]
        others = supported_by(offered).difference(compared)
        self.news += any(len({each[name] for each in offered}) > 1 for name in others)

    def apply(self, event: ev.WatchEvent, position: int) -> None:
        self.first_position = self.first_position or position
        match event:
            case ev.Counted():
                self.known = {watcher.name: watcher for watcher in event.watchers}
                self.links = {each.link: each.name for each in event.watchers if each.link}
                self.terms, self.news, self.last_call = event.terms, event.news, event.last_call
                self.busy_since, self.first_position = event.busy_since, position
                self.is_counted = True
            case ev.Watching(watch=watch):
                if before := self.known.get(watch.name):
                    self.links.pop(before.link or "", None)
                self.terms, self.links[event.link] = watch.terms, watch.name
                self.known[watch.name] = WatcherState(
                    name=watch.name,
                    session=watch.session,
                    link=event.link,
                    since=event.at,
                    once=bool(watch.once),
                    looks=bool(watch.once and watch.looks),
                    follows=watch.follows,
                    newest=watch.newest,
                )
            # A trimmed log can begin with events of watchers that only a later checkpoint names.
            case ev.Told(have=have) if watcher := self.known.get(event.name):
                is_changed = (have.digest, have.features) != (watcher.digest, watcher.features)
                is_news = have.again or (have.digest and is_changed)
                self.news += bool(is_news and not watcher.looks)
                call = watcher.call if watcher.call and watcher.call.id != have.after else None
                self._update(
                    watcher,
                    digest=have.digest,
                    features=have.features,
                    troubled=bool(have.troubled),
                    call=call,
                )
            case ev.Unwatched() if watcher := self.known.get(event.name):
                self.links.pop(watcher.link or "", None)
                self._update(watcher, link=None, since=event.at, call=None, digest=None)
                if watcher.once:
                    del self.known[watcher.name]
            case ev.Called(call=call):
                self.last_call, self.busy_since = call.id, event.at
                for watcher in filter(None, map(self.known.get, event.names)):
                    heard = watcher.heard if call.look else self.news
                    self._update(watcher, call=call, heard=heard)
                    # It has to say so again, since this round may fail.
                    if watcher.applied and not call.look:
                        self._update(self.known[watcher.name], applied=None)

    def _update(self, watcher: WatcherState, **changes: Any) -> None:
        self.known[watcher.name] = changed = watcher.model_copy(update=changes)
        # Without this watcher, the others may have more features in common.
        if watcher.digest and not (changed.digest or watcher.once):
            self._note_uncompared(watcher.features or ())


def contents_of(watchers: Collection[WatcherState]) -> dict[str, tuple[bytes, ...]]:
    """What each watcher holds: its digest, and those of the features that all of them support."""
    held = {each.name: (each.digest, each.features or {}) for each in watchers if each.digest}
    shared = sorted(supported_by([features for _, features in held.values()]))
    return {
        name: (digest, *(features[feature] for feature in shared))
        for name, (digest, features) in held.items()
    }
