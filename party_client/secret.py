"""A group's secret, which keeps both the items and the meaning of their keys from the relay."""

import hashlib

import nacl.exceptions
import numpy as np
from nacl import bindings, pwhash

from shared.errors import InputError, ProtocolError
from shared.items import Items
from shared.keys import Words, first_salt


class Secret:
    """`fingerprint` lets parties see that they share it. An item's nonce is its keyed hash."""

    def __init__(self, secret: bytes | str, group: str) -> None:
        if not secret:
            raise InputError("the secret is empty")
        material = secret.encode() if isinstance(secret, str) else secret
        # The relay sees the fingerprint, so each guess at a weak secret should cost it something.
        self._root = pwhash.argon2id.kdf(32, material, first_salt(group), 2, 16 << 20)
        self._key = self._derive(b"items")
        self.fingerprint = self._derive(b"fingerprint")[:16]

    def mix(self, salt: bytes) -> bytes:
        return self._derive(b"salt" + salt)[:16]

    def seal(self, items: Items, hashes: Words) -> Items:
        pairs = zip(items, _nonces(hashes), strict=True)
        return Items.of([bindings.crypto_secretbox_easy(*pair, self._key) for pair in pairs])

    def open(self, sealed: Items, hashes: Words | None) -> Items:
        if hashes is None:
            raise ProtocolError("encrypted items came without their hashes")
        pairs = zip(sealed, _nonces(hashes), strict=True)
        try:
            return Items.of([bindings.crypto_secretbox_open_easy(*p, self._key) for p in pairs])
        except nacl.exceptions.CryptoError:
            raise ProtocolError(
                "an encrypted item was altered on its way here",
                "Nothing was written. Check the relay and the item's owner.",
            ) from None

    def _derive(self, purpose: bytes) -> bytes:
        return hashlib.blake2b(purpose, key=self._root, digest_size=32).digest()


def _nonces(hashes: Words) -> list[bytes]:
    padded = np.zeros((hashes.size // 2, 3), "<u8")
    padded[:, :2] = hashes.reshape(-1, 2)
    nonces: list[bytes] = padded.view("V24").ravel().tolist()
    return nonces
