"""The simulated bank's subscribers, the checks on the keys that they send, and the two kinds of refusal."""

from base64 import b64decode
from dataclasses import dataclass, field
from datetime import datetime

from cryptography import x509

from sandbox.simulators.bank.markup import Node, value
from sandbox.simulators.bank.vault import public

HOST = "SANDBOX"
PARTNER = "PARTNER1"

# By version: the element that carries the key, its key usage, and the code for a key that is too short.
_KEYS = {
    "A006": ("Signature", "content_commitment", "091204"),
    "X002": ("Authentication", "digital_signature", "091205"),
    "E002": ("Encryption", "key_encipherment", "091206"),
}


class Technical(Exception):
    """A refusal that is given in the return code of the answer's header."""


class Business(Exception):
    """A refusal that is given in the return code of the answer's body, while the header's code says OK."""


@dataclass
class Subscriber:
    user_id: str
    keys: dict[str, x509.Certificate] = field(default_factory=dict)
    ready: bool = False
    signature_class: str = "T"

    @property
    def state(self) -> str:
        if self.ready:
            return "Ready"
        return {0: "New", 3: "Initialised"}.get(len(self.keys), "Partly initialised")

    def suspend(self) -> None:
        self.keys, self.ready = {}, False

    def keys_in(
        self, data: Node, versions: tuple[str, ...], now: datetime, *, alone: bool
    ) -> dict[str, x509.Certificate]:
        """Check and return the certificates in an INI, HIA or HCS request.

        With `alone`, they replace all of the subscriber's keys, so they are not compared with the old ones.
        """
        if (value(data, "PartnerID"), value(data, "UserID")) != (PARTNER, self.user_id):
            raise Business("090004")
        found = {version: _certificate(data, version, now) for version in versions}
        moduli = {v: public(c).public_numbers().n for v, c in (found if alone else self.keys | found).items()}
        if list(moduli.values()).count(moduli.get("A006", 0)) > 1:
            raise Business("091218")
        return found


def _certificate(data: Node, version: str, now: datetime) -> x509.Certificate:
    name, usage, too_short = _KEYS[version]
    certificate = x509.load_der_x509_certificate(b64decode(value(data, f"{name}PubKeyInfo/X509Data/X509Certificate")))
    if value(data, f"{name}PubKeyInfo/{name}Version") != version:
        raise Business(f"09120{list(_KEYS).index(version) + 1}")
    if public(certificate).key_size < 2048:
        raise Business(too_short)
    check_validity(certificate, now)
    usages = [extension.value for extension in certificate.extensions if isinstance(extension.value, x509.KeyUsage)]
    if not usages or not getattr(usages[0], usage):
        raise Business("091210")
    return certificate


def check_validity(certificate: x509.Certificate, now: datetime) -> None:
    if now > certificate.not_valid_after_utc:
        raise Business("091208")
    if now < certificate.not_valid_before_utc:
        raise Business("091209")
