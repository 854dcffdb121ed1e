"""The bank's cryptography."""

import hashlib
import os
import zlib
from base64 import b64decode, b64encode
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from typing import Any, cast

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from sandbox.simulators.bank.markup import Node, at, canonical, value


@dataclass(frozen=True)
class BankKey:
    private: rsa.RSAPrivateKey
    certificate: x509.Certificate


@cache
def bank_key(use: str, generation: int) -> BankKey:
    """Return one of the bank's keys. It is made on first use and cached, because most sandboxes never need one."""
    private = rsa.generate_private_key(65537, 2048)
    name = x509.Name.from_rfc4514_string(f"CN=Sandbox Bank {use} {generation}")
    builder = x509.CertificateBuilder(name, name, private.public_key(), generation)
    lasting = builder.not_valid_before(datetime(2020, 1, 1, tzinfo=UTC)).not_valid_after(
        datetime(2099, 1, 1, tzinfo=UTC)
    )
    return BankKey(private, lasting.sign(private, hashes.SHA256()))


def b64(raw: bytes) -> str:
    return b64encode(raw).decode()


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def fingerprint(certificate: x509.Certificate) -> bytes:
    return certificate.fingerprint(hashes.SHA256())


def public(certificate: x509.Certificate) -> rsa.RSAPublicKey:
    return cast(rsa.RSAPublicKey, certificate.public_key())


def _marked(node: Node) -> str:
    return canonical(node) if node.get("authenticate") == "true" else "".join(map(_marked, node))


def _verifies(certificate: x509.Certificate, signature: str, message: bytes, scheme: Any) -> bool:
    try:
        raw = b64decode(signature).rjust(public(certificate).key_size // 8, b"\0")
        public(certificate).verify(raw, message, scheme, hashes.SHA256())
    except (InvalidSignature, ValueError):
        return False
    return True


def is_authentic(message: Node, certificate: x509.Certificate) -> bool:
    info, header = at(message, "AuthSignature/SignedInfo"), at(message, "header")
    if info is None or header is None or header.get("authenticate") != "true":
        return False
    intact = value(info, "Reference/DigestValue") == b64(hashlib.sha256(_marked(message).encode()).digest())
    signature = value(message, "AuthSignature/SignatureValue")
    return intact and _verifies(certificate, signature, canonical(info).encode(), padding.PKCS1v15())


def authenticate(message: Node, key: BankKey) -> None:
    """Sign a message by filling in the digest and the signature value of its AuthSignature."""
    info, digest, signature = (next(message.iter(f"{{*}}{n}")) for n in ("SignedInfo", "DigestValue", "SignatureValue"))
    digest.text = b64(hashlib.sha256(_marked(message).encode()).digest())
    signature.text = b64(key.private.sign(canonical(info).encode(), padding.PKCS1v15(), hashes.SHA256()))


def digest_of(order: bytes) -> bytes:
    return hashlib.sha256(order.replace(b"\r", b"").replace(b"\n", b"").replace(b"\x1a", b"")).digest()


def signs_order(certificate: x509.Certificate, signature: str, digest: bytes) -> bool:
    return _verifies(certificate, signature, digest, padding.PSS(padding.MGF1(hashes.SHA256()), 32))


def lock_up(content: bytes, recipient: x509.Certificate) -> tuple[str, str]:
    """Encrypt content for a recipient, with random padding. Returns the wrapped key and the data, both in base64."""
    key, packed = os.urandom(16), zlib.compress(content)
    missing = 16 - len(packed) % 16
    cipher = Cipher(algorithms.AES(key), modes.CBC(b"\0" * 16)).encryptor()
    data = cipher.update(packed + os.urandom(missing - 1) + missing.to_bytes()) + cipher.finalize()
    return b64(public(recipient).encrypt(key, padding.PKCS1v15())), b64(data)


def open_up(wrapped_key: str, data: str, recipient: BankKey) -> bytes:
    """Decrypt and inflate data that was sent to the bank. Raises ValueError if that fails."""
    key = recipient.private.decrypt(b64decode(wrapped_key), padding.PKCS1v15())
    cipher = Cipher(algorithms.AES(key), modes.CBC(b"\0" * 16)).decryptor()
    padded = cipher.update(b64decode(data)) + cipher.finalize()
    return inflate(padded[: -padded[-1]] if padded else b"")


def inflate(packed: bytes) -> bytes:
    try:
        return zlib.decompress(packed)
    except zlib.error as error:
        raise ValueError(str(error)) from error
