"""Reading the bank's answers.

Each value is read by its exact path, so unsigned parts cannot stand in for signed ones.
"""

import re
from dataclasses import dataclass

from shared.banking.ebics.h005.documents import H005, Element, decode, one, optional, parse, text
from shared.banking.ebics.h005.encryption import unwrap
from shared.banking.ebics.h005.errors import BadAnswer, BadSignature, Refused
from shared.banking.ebics.h005.keys import Certificate, KeyPair
from shared.banking.ebics.h005.signatures import is_signed_by

OK = "000000"


@dataclass(frozen=True)
class Answer:
    root: Element

    def _matching(self, path: str, pattern: str) -> str:
        value = text(self.root, path)
        if not re.fullmatch(pattern, value):
            raise BadAnswer(f"Its {path} is missing or malformed.")
        return value

    @property
    def technical_code(self) -> str:
        return self._matching("header/mutable/ReturnCode", "[0-9]{6}")

    @property
    def business_code(self) -> str:
        return self._matching("body/ReturnCode", "[0-9]{6}")

    @property
    def phase(self) -> str:
        return text(self.root, "header/mutable/TransactionPhase")

    @property
    def transaction_id(self) -> str:
        return self._matching("header/static/TransactionID", "([0-9A-Fa-f]{32})?").upper()

    @property
    def order_id(self) -> str:
        return self._matching("header/mutable/OrderID", "([A-Z][A-Z0-9]{3})?")

    @property
    def segment_count(self) -> int:
        return int(self._matching("header/static/NumSegments", "[0-9]{0,10}") or 0)

    @property
    def segment_number(self) -> int:
        return int(self._matching("header/mutable/SegmentNumber", "[0-9]{0,10}") or 0)

    @property
    def is_last_segment(self) -> bool:
        return one(self.root, "header/mutable/SegmentNumber").get("lastSegment") in ("true", "1")

    @property
    def segment(self) -> str:
        """The order data in this answer. The bank's signature does not cover it, so only TLS protects it."""
        return one(self.root, "body/DataTransfer/OrderData").text or ""

    def transaction_key(self, recipient: KeyPair) -> bytes:
        info = one(self.root, "body/DataTransfer/DataEncryptionInfo")
        if not recipient.certificate.has_digest(decode(text(info, "EncryptionPubKeyDigest"))):
            raise BadAnswer("Its data is encrypted for another key than ours.")
        return unwrap(decode(text(info, "TransactionKey")), recipient)

    def accepted(self) -> "Answer":
        """Return the answer, or raise Refused. Codes that start with 00, 01 or 03 mean success, a note or a warning."""
        if self.technical_code >= "04":
            raise Refused(self.technical_code, technical=True, text=text(self.root, "header/mutable/ReportText")[:256])
        if self.business_code >= "04":
            raise Refused(self.business_code, technical=False)
        return self


def _read(content: bytes, *roots: str) -> Answer:
    root = parse(content)
    if root.tag not in (f"{{{H005}}}{name}" for name in roots):
        raise BadAnswer("It is not an EBICS 3.0 answer to this request.")
    return Answer(root)


def unsigned_answer(content: bytes) -> Answer:
    return _read(content, "ebicsKeyManagementResponse", "ebicsResponse")


def signed_answer(content: bytes, bank: Certificate) -> Answer:
    answer = _read(content, "ebicsResponse")
    # Each part that we read must be marked as signed. Otherwise a forger could move it and put another in its place.
    relied_on = (optional(answer.root, path) for path in ("header", "body/ReturnCode", "body/*/DataEncryptionInfo"))
    marked = all(part.get("authenticate") == "true" for part in relied_on if part is not None)
    if not marked or not is_signed_by(answer.root, bank):
        raise BadSignature(answer.technical_code)
    return answer
