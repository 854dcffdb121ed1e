"""The installation's keys. New data uses the newest key; old keys stay, so old links and secrets keep working."""

import base64
import hashlib
import json
import os
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import cast

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from flask import current_app

from shared.core.errors import Refusal

KEY_FILE = "keys.json"


class UnknownKey(Refusal):
    """The key file lacks the key that something was encrypted with."""


class Keyring:
    def __init__(self, home: Path) -> None:
        self.path = home / KEY_FILE
        self._keys: dict[int, bytes] = {}
        self._derived: dict[tuple[int, str, int], bytes] = {}
        self._version: tuple[int, int] | None = None

    def all(self) -> dict[int, bytes]:
        """All keys by id, read again when another process has rotated them."""
        try:
            status = self.path.stat()
            if (status.st_ino, status.st_mtime_ns) != self._version:
                stored = json.loads(self.path.read_text())["keys"]
                keys = {int(key_id): base64.b64decode(key, validate=True) for key_id, key in stored.items()}
                if 1 not in keys or any(len(key) != 32 for key in keys.values()):
                    raise ValueError
                self._keys, self._derived, self._version = keys, {}, (status.st_ino, status.st_mtime_ns)
        except OSError as error:
            raise Refusal(f"The key file {self.path} cannot be read: {error.strerror}.") from error
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise Refusal(f"The key file {self.path} is damaged. Put it back from a backup.") from error
        return self._keys

    @property
    def current_id(self) -> int:
        return max(self.all())

    def add_key(self) -> int:
        keys = dict(self.all()) if self.path.exists() else {}
        key_id = max(keys, default=0) + 1
        keys[key_id] = secrets.token_bytes(32)
        stored = {"keys": {str(number): base64.b64encode(key).decode() for number, key in keys.items()}}
        write_private(self.path, json.dumps(stored, indent=2).encode())
        return key_id

    def derive(self, key_id: int, purpose: str, length: int = 32) -> bytes:
        """A key for one purpose only, so that nothing made for one use is valid for another."""
        if (key_id, purpose, length) not in self._derived:
            key = self.all().get(key_id)
            if key is None:
                raise UnknownKey(f"The key file {self.path} has no key {key_id}.")
            self._derived[key_id, purpose, length] = HKDF(SHA256(), length, None, purpose.encode()).derive(key)
        return self._derived[key_id, purpose, length]

    def fingerprint(self, key_id: int) -> str:
        return hashlib.sha256(self.derive(key_id, "fingerprint")).hexdigest()[:16]

    def seal(self, secret: bytes, purpose: str) -> str:
        """Encrypt a secret. The result is the key's id, the purpose, and nonce and AES-GCM text in base64, joined by
        dots.

        Store it in a column whose name starts with `sealed_`. That is how a key rotation finds it.
        """
        return self.sealer(purpose)(secret)

    def sealer(self, purpose: str) -> Callable[[bytes], str]:
        """A function that encrypts like `seal` and is faster for many secrets in a row."""
        key_id = self.current_id
        cipher = AESGCM(self.derive(key_id, purpose))

        def seal(secret: bytes) -> str:
            nonce = secrets.token_bytes(12)
            return f"{key_id}.{purpose}.{base64.b64encode(nonce + cipher.encrypt(nonce, secret, None)).decode()}"

        return seal

    def unseal(self, sealed: str, purpose: str) -> bytes:
        key_id, raw = sealed.partition(".")[0], base64.b64decode(sealed.rpartition(".")[2])
        try:
            return AESGCM(self.derive(int(key_id), purpose)).decrypt(raw[:12], raw[12:], None)
        except InvalidTag as error:
            raise UnknownKey(f"A stored secret was not encrypted with the keys in {self.path}.") from error

    def reseal(self, sealed: str) -> str:
        purpose = sealed.partition(".")[2].rpartition(".")[0]
        return self.seal(self.unseal(sealed, purpose), purpose)


def keyring() -> Keyring:
    return cast(Keyring, current_app.extensions["tallyport.keys"])


def write_private(path: Path, content: bytes) -> None:
    """Replace a file in one step, readable by its owner alone from the first byte on."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
