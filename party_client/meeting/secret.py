"""A group's secret, which keeps both the items and the meaning of their keys from the relay."""

import contextlib
import hashlib
import hmac
import os
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import nacl.exceptions
import numpy as np
from nacl import bindings, pwhash

from setrelay.algebra.cargo import Cargo
from setrelay.algebra.items import Items
from setrelay.algebra.keys import Words, first_salt
from setrelay.errors import ProtocolError

# A nonce is the item's hash and these random bytes: spellings that normalize alike share a hash.
_RANDOM = 8
_NONCE = bindings.crypto_secretbox_NONCEBYTES


class Secret:
    """The keys that are derived from a secret. By its `fingerprint`, parties see they share it."""

    def __init__(self, secret: bytes | str, group: str) -> None:
        material = secret.encode() if isinstance(secret, str) else bytes(secret)
        self._root = _stretch(material, group)
        self._key = self._derive(b"items")
        self._note_key = self._derive(b"note key")
        self.fingerprint = self._derive(b"fingerprint")[:16]

    def mix(self, salt: bytes) -> bytes:
        return self._derive(b"salt" + salt)[:16]

    def sign(self, claim: bytes) -> bytes:
        return self._derive(b"proof" + claim)[:16]

    def mask_digest(self, digest: bytes) -> bytes:
        return self._derive(b"feature" + digest)[:16]

    def seal_note(self, note: bytes) -> bytes:
        """Encrypt a note. Equal notes stay equal, so the relay can pack them and know a rerun."""
        nonce = self._derive(b"note nonce" + note)[:_NONCE]
        return nonce + bindings.crypto_secretbox_easy(note, nonce, self._note_key)

    def tag_note(self, sealed: bytes, name: str, proof: bytes) -> bytes:
        """The signature that ties a sealed note to its party, and to that party's proof."""
        author = name.encode() + bytes([0, len(proof)]) + proof
        return self._derive(b"note tag" + author + sealed)[:16]

    def open_note(self, sealed: bytes, tag: bytes, name: str, proof: bytes) -> bytes:
        if hmac.compare_digest(tag, self.tag_note(sealed, name, proof)):
            with contextlib.suppress(nacl.exceptions.CryptoError):
                nonce, box = sealed[:_NONCE], sealed[_NONCE:]
                return bindings.crypto_secretbox_open_easy(box, nonce, self._note_key)
        raise ProtocolError(
            f"the note from {name} was altered on its way here",
            "Nothing was written. Check the relay.",
        )

    def seal(self, cargo: Cargo) -> Cargo:
        assert cargo.hashes is not None
        return _changed(cargo, cargo.hashes, self._seal)

    def open(self, cargo: Cargo) -> Cargo:
        if cargo.hashes is None:
            raise ProtocolError("encrypted items came without their hashes")
        try:
            return _changed(cargo, cargo.hashes, self._open)
        except nacl.exceptions.CryptoError:
            raise ProtocolError(
                "an encrypted item was altered on its way here",
                "Nothing was written. Check the relay and the item's owner.",
            ) from None

    def _seal(self, item: bytes, start: bytes) -> bytes:
        rest = os.urandom(_RANDOM)
        return rest + bindings.crypto_secretbox_easy(item, start + rest, self._key)

    def _open(self, box: bytes, start: bytes) -> bytes:
        return bindings.crypto_secretbox_open_easy(box[_RANDOM:], start + box[:_RANDOM], self._key)

    def _derive(self, purpose: bytes) -> bytes:
        return hashlib.blake2b(purpose, key=self._root, digest_size=32).digest()


@lru_cache(16)
def _stretch(secret: bytes, group: str) -> bytes:
    """A slow hash, since the relay sees a fingerprint and could try to guess a weak secret."""
    return pwhash.argon2id.kdf(32, secret, first_salt(group), 2, 16 << 20)


def _changed(cargo: Cargo, hashes: Words, change: Callable[[bytes, bytes], bytes]) -> Cargo:
    starts: list[bytes] = np.ascontiguousarray(hashes, "<u8").ravel().view("V16").tolist()
    items, spellings = Items.of(list(map(change, cargo.items, starts))), cargo.spellings
    if spellings:
        pairs = zip(spellings, starts, strict=True)
        spellings = Items.of([spelling and change(spelling, start) for spelling, start in pairs])
    return replace(cargo, items=items, spellings=spellings)
