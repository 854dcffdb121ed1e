"""The subscriber's three key pairs, the bank's two certificates, and the hashes that people compare."""

import hashlib
import json
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self, cast

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from shared.banking.ebics.h005.documents import decode, encode
from shared.banking.ebics.h005.errors import BadAnswer

KEY_BITS = 2048
_VERSIONS = ("A006", "X002", "E002")


@dataclass(frozen=True)
class Certificate:
    """An X.509 certificate, kept as the very bytes that were exchanged, because its hash is computed from them."""

    der: bytes

    @classmethod
    def received(cls, der: bytes) -> Self:
        try:
            key = x509.load_der_x509_certificate(der).public_key()
        except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion) as error:
            raise BadAnswer("It has a certificate that cannot be read.") from error
        if not isinstance(key, rsa.RSAPublicKey) or key.key_size < KEY_BITS:
            raise BadAnswer(f"It has a certificate without an RSA key of at least {KEY_BITS} bits.")
        return cls(der)

    @property
    def public_key(self) -> rsa.RSAPublicKey:
        return cast(rsa.RSAPublicKey, x509.load_der_x509_certificate(self.der).public_key())

    @property
    def expires_at(self) -> datetime:
        return x509.load_der_x509_certificate(self.der).not_valid_after_utc

    @property
    def pem(self) -> str:
        return x509.load_der_x509_certificate(self.der).public_bytes(serialization.Encoding.PEM).decode()

    @property
    def digest(self) -> bytes:
        return hashlib.sha256(self.der).digest()

    @property
    def key_digest(self) -> bytes:
        """The key's hash as EBICS 2 computes it, from exponent and modulus. Some banks still publish this form."""
        numbers = self.public_key.public_numbers()
        return hashlib.sha256(f"{numbers.e:x} {numbers.n:x}".encode()).digest()

    @property
    def hash_rows(self) -> list[str]:
        """The certificate's hash in four rows of eight bytes, as the initialisation letter prints it."""
        return [self.digest[start : start + 8].hex(" ").upper() for start in range(0, 32, 8)]

    def has_digest(self, digest: bytes) -> bool:
        return digest in (self.digest, self.key_digest)


@dataclass(frozen=True)
class BankKeys:
    authentication: Certificate
    encryption: Certificate


@dataclass(frozen=True)
class KeyPair:
    private_key: rsa.RSAPrivateKey
    certificate: Certificate


@dataclass(frozen=True)
class Keys:
    signature: KeyPair  # A006 signs orders
    authentication: KeyPair  # X002 signs messages
    encryption: KeyPair  # E002 receives transaction keys

    @classmethod
    def generate(cls, name: str, now: datetime, lifetime: timedelta) -> Self:
        return cls(*(_self_signed(version, name, now, lifetime) for version in _VERSIONS))

    @property
    def by_version(self) -> dict[str, KeyPair]:
        return dict(zip(_VERSIONS, (self.signature, self.authentication, self.encryption), strict=True))

    def dump(self) -> bytes:
        """Serialise the keys. The result holds the private keys unencrypted, so encrypt it before storing it."""
        form = (serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        pairs = {
            version: [encode(pair.private_key.private_bytes(*form)), encode(pair.certificate.der)]
            for version, pair in self.by_version.items()
        }
        return json.dumps(pairs).encode()

    @classmethod
    def load(cls, dumped: bytes) -> Self:
        def pair(key: str, certificate: str) -> KeyPair:
            # These keys are our own, and checking their primes again would take longer than the whole exchange.
            private_key = serialization.load_der_private_key(decode(key), None, unsafe_skip_rsa_key_validation=True)
            return KeyPair(cast(rsa.RSAPrivateKey, private_key), Certificate(decode(certificate)))

        stored = json.loads(dumped)
        return cls(*(pair(*stored[version]) for version in _VERSIONS))


def _new_private_key() -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(65537, KEY_BITS)


def _self_signed(version: str, name: str, now: datetime, lifetime: timedelta) -> KeyPair:
    key = _new_private_key()
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, f"{name} {version}")])
    usage = x509.KeyUsage(
        digital_signature=version == "X002",
        content_commitment=version == "A006",
        key_encipherment=version == "E002",
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    # The certificate is valid from yesterday, in case the bank's clock is behind ours.
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + lifetime)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    return KeyPair(key, Certificate(certificate.public_bytes(serialization.Encoding.DER)))
