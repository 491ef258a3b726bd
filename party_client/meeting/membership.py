"""Who a party is and what it asks of a round, checked before any work is done."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from party_client.index.base import Index
from party_client.meeting.secret import Secret
from party_client.result.proofs import Prover
from setrelay.algebra.cargo import Cargo
from setrelay.algebra.keys import MAX_LABEL, Words, first_salt
from setrelay.algebra.sketch import MAX_CAPACITY
from setrelay.errors import InputError
from setrelay.protocol.fields import MAX_NAME, check_name
from setrelay.protocol.messages import MAX_TIMEOUT, Call, Terms
from setrelay.text import listing, printable


@dataclass(frozen=True)
class Membership:
    """A party's place in a group: its name, the terms that it asks for, and the secret."""

    group: str
    name: str
    roster: list[str] | None
    terms: Terms
    timeout: float
    secret: Secret | None
    call: int | None = None

    @property
    def salt(self) -> bytes:
        """The salt of a round's first attempt."""
        return self.mix(first_salt(self.group))

    def with_settings(self, settings: Mapping[str, str]) -> "Membership":
        """The same, with the `settings` that decide what counts as an item."""
        terms = Terms.model_validate(vars(self.terms) | {"settings": dict(settings)})
        return replace(self, terms=terms)

    def among(self, present: Sequence[str], is_local: bool) -> "Membership":
        """The membership in a further round, which needs all those `present`, with no capacity."""
        count = len(present) or self.terms.parties
        roster = self.roster if count == self.terms.parties or is_local else list(present)
        terms = self.terms.model_copy(update={"parties": count, "quorum": None, "capacity": None})
        return replace(self, terms=terms, roster=roster)

    def called(self, call: Call) -> "Membership":
        """A watcher's membership in the round that it is called to."""
        terms = self.terms.model_copy(update={"parties": call.parties, "quorum": call.quorum})
        return replace(self, terms=terms, timeout=call.timeout or self.timeout, call=call.id)

    def prover(self) -> Prover | None:
        return Prover(self.secret.sign, self.terms.settings) if self.secret else None

    def mix(self, salt: bytes) -> bytes:
        """The salt to hash with: a public one, mixed with the secret if there is one."""
        return self.secret.mix(salt) if self.secret else salt

    def feature_digests(self, features: Mapping[str, bytes]) -> dict[str, bytes] | None:
        """An offer's features as they travel: zeros are left out, and a secret masks the rest."""
        mask = self.secret.mask_digest if self.secret else bytes
        return {name: mask(d) if any(d) else b"" for name, d in features.items()} or None

    def wrap(self, cargo: Cargo, index: Index) -> Cargo:
        """Items as they travel, with their hashes if those must go with them."""
        if not self.terms.opaque:
            return cargo
        cargo = replace(cargo, hashes=index.hashes(cargo.items))
        return self.secret.seal(cargo) if self.secret else cargo

    def unwrap(self, cargo: Cargo, index: Index) -> tuple[Cargo, Words]:
        """Items as they were, and their hashes as worked out here."""
        cargo = replace(self.secret.open(cargo) if self.secret else cargo, hashes=None)
        return cargo, index.hashes(cargo.items)


def make_membership(
    group: str,
    name: str | None,
    parties: int | Sequence[str],
    capacity: int | None,
    quorum: int | None,
    timeout: float,
    secret: bytes | str | None = None,
    is_party: bool = True,
) -> Membership:
    name_hint = "Check --name."
    if name is None:
        name, name_hint = platform.node(), "That is the host's name. Give --name another."
    if isinstance(parties, str):
        parties = _parse_parties(parties)
    roster = None if isinstance(parties, int) else list(parties)
    count = parties if isinstance(parties, int) else len(parties)
    _check_name("group", group, "Check --group.")
    _check_name("name", name, name_hint)
    for member in roster or ():
        _check_name("name", member, "Check the names in --parties.")
    if roster is not None and len(set(roster)) != count:
        raise InputError("the roster names a party twice", "Name each party once in --parties.")
    if is_party and roster is not None and name not in roster:
        raise InputError(
            f"the roster ({listing(roster)}) does not name this party, '{name}'",
            "Give --name one of those names, or add this one to --parties.",
        )
    _check_range("the number of parties", count, 1, MAX_LABEL, "Check --parties.")
    _check_range("the capacity", capacity, 0, MAX_CAPACITY, "Check --capacity.")
    _check_range("the quorum", quorum, 1, count, "Check --quorum against --parties.")
    if not 0 < timeout <= MAX_TIMEOUT:
        raise InputError(
            f"the timeout must be above 0 and at most {MAX_TIMEOUT:,} seconds", "Check --timeout."
        )
    keys = None if secret is None else _secret(secret, group)
    fingerprint = keys.fingerprint if keys else None
    terms = Terms(parties=count, capacity=capacity, quorum=quorum, secret=fingerprint)
    return Membership(group, name, roster, terms, float(timeout), keys)


def local_name(source: str) -> str:
    """The name of a source that meets others in this process."""
    return printable(source)[-MAX_NAME:]


def _parse_parties(text: str) -> int | list[str]:
    try:
        return int(text)
    except ValueError:
        return [name.strip() for name in text.split(",")]


def _secret(secret: bytes | str, group: str) -> Secret:
    if not secret:
        raise InputError("the secret is empty", "Check --secret-file, or leave it out.")
    try:
        return Secret(secret, group)
    except UnicodeEncodeError:
        raise InputError("the secret is not valid Unicode", "Give `secret` as bytes.") from None


def _check_name(what: str, text: str, hint: str) -> None:
    try:
        check_name(text)
    except ValueError as error:
        raise InputError(f"the {what} '{printable(text, 40)}' {error}", hint) from None


def _check_range(what: str, value: int | None, least: int, most: int, hint: str) -> None:
    if value is not None and (type(value) is not int or not least <= value <= most):
        raise InputError(
            f"{what} must be a whole number from {least} to {most:,}, not {value!r}", hint
        )
