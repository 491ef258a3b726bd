"""Checks a round member's messages, and turns them into events. A repeated message gives none."""

from relay_server.rounds.admission import check_opening
from relay_server.rounds.progress import Progress
from relay_server.state import events as ev
from relay_server.state.round import Member, Round
from setrelay.algebra.keys import among, is_ascending, prefixes_of
from setrelay.errors import ProtocolError, TimedOut
from setrelay.protocol import messages as m
from setrelay.protocol.delivery import Chunk, Parcel
from setrelay.protocol.limits import Limits
from setrelay.text import listing


def events_for(
    progress: Progress, member: Member, message: m.FromParty, now: float, limits: Limits
) -> list[ev.Event]:
    round_, name = progress.round, member.name
    number = round_.number
    if round_.finished:
        if not isinstance(message, m.Done):
            return []
        return [ev.Acknowledged(round=number, at=now, name=name, in_step=message.in_step)]
    match message:
        case m.Hello():
            if (message.name, message.session) != (name, member.session):
                raise ProtocolError("a connection cannot change its party's name or session")
        case m.Opening():
            if message.attempt > round_.attempt:
                raise ProtocolError(f"attempt {message.attempt} has not begun")
            given = (message.attempt, frozenset(message.features or ()))
            if given == (round_.attempt, round_.features) and member.opening is None:
                check_opening(message, round_.terms)
                return [ev.Sketched(round=number, at=now, name=name, opening=message)]
        case m.Answer():
            if message.id >= round_.questions:
                raise ProtocolError(f"question {message.id} was never asked")
            if member.opening and (question := member.pending.get(message.id)):
                _check_answer(question, message, member.opening.sketch.size)
                return [ev.Answered(round=number, at=now, name=name, answer=message)]
        case Parcel() | Chunk():
            return _upload(progress, member, message, now, limits)
        case m.Overdue():
            if round_.stage == "gathering" or (message.step == round_.step and progress.awaited):
                return _time_out(progress, name, now)
        case m.Leave():
            return [round_.drop(name, now)]
        case m.Watch() | m.Have():
            raise ProtocolError("a watcher joins a round on another connection")
        case m.Done():
            raise ProtocolError("the round is not finished")
    return []


def _check_answer(question: m.Question, answer: m.Answer, size: int) -> None:
    shards = len(question.prefixes)
    if not question.stop:
        keys = answer.keys
        if keys is None or not is_ascending(keys):
            raise ProtocolError("the answer must list keys in ascending order")
        if not among(prefixes_of(keys, question.depth), question.prefixes).all():
            raise ProtocolError("the answer lists a key outside the shards asked for")
    elif answer.values is None or len(answer.values) != shards * (question.stop - question.start):
        raise ProtocolError("the answer has the wrong number of values")
    elif not question.start and (answer.sizes is None or len(answer.sizes) != shards):
        raise ProtocolError("the answer has the wrong number of sizes")
    # Sizes steer the questions, and `Comparison` blames excess work on the larger set.
    if answer.sizes is not None and int(answer.sizes.sum()) > size:
        raise ProtocolError("the answer's sizes claim more keys than the set has")


def _upload(
    progress: Progress, member: Member, message: Parcel | Chunk, now: float, limits: Limits
) -> list[ev.Event]:
    round_, transfer = progress.round, progress.transfer
    if message.epoch < round_.epoch:
        return []
    if message.epoch > round_.epoch or transfer is None:
        raise ProtocolError("items were sent before any were asked for")
    cargo = message.cargo() if isinstance(message, Parcel) else message.cargo(limits.max_item)
    limits.check("max_item", int(cargo.lengths.max()))
    event: ev.Uploaded | ev.Streamed | None
    if isinstance(message, Chunk) and message.start is not None:
        event = transfer.streamed(round_, member, message, cargo, now)
    else:
        event = transfer.uploaded(round_, member.name, cargo, now)
    if event is None:
        return []
    limits.check("max_transfer", round_.transferred + event.size)
    return [event]


def _time_out(progress: Progress, name: str, now: float) -> list[ev.Event]:
    """Close the round with a quorum if there is one. Otherwise the party that asked gives up."""
    round_ = progress.round
    staying = set(round_.present) - set(progress.awaited)
    if round_.terms.quorum is None or len(staying) < round_.terms.quorum:
        return [round_.drop(name, now, _timeout_error(round_, progress.awaited))]
    late = TimedOut("the quorum went on without this party, which did not answer in time")
    events: list[ev.Event] = [
        round_.drop(other, now, late) for other in round_.members if other not in staying
    ]
    return [*events, ev.Closed(round=round_.number, at=now)]


def _timeout_error(round_: Round, awaited: list[str]) -> TimedOut:
    if round_.stage != "gathering":
        owed = "items" if round_.stage == "fetching" else "answers"
        return TimedOut(
            f"timed out waiting for {owed} from {listing(awaited)}",
            "Check on those parties, then run again.",
        )
    present, parties = round_.present, round_.terms.parties
    left = [name for name in awaited if name in round_.members or name in round_.departed]
    never = [name for name in awaited if name not in left]
    cause = f"timed out with {len(present)} of {parties} parties here: {listing(present)} arrived"
    if left:
        cause += f"; {listing(left)} came and left"
    if never:
        cause += f"; {listing(never)} did not come"
    if len(present) + len(left) == parties:
        return TimedOut(cause, "See what those that left have reported, then run again.")
    return TimedOut(cause, "Start the others with the same --group, or raise --timeout.")
