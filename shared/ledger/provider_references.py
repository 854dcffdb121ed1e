"""References that tell who made a provider's payment or refund, and for which invoice, even if the books lost it.

The reference is the one value that every provider keeps and sends back, so it carries all of this itself. It has 26
capitals and digits, and reveals nothing without the installation's first key. Providers keep it for years, so the
format never changes:

    TP | kind (1) | business entity (2) | invoice (9) | random (5) | the installation's mark (7)
"""

import base64
import hmac
import re
import secrets
from collections.abc import Callable
from enum import StrEnum

from shared.core.keys import keyring
from shared.ledger.entries import Entry

_MARKED = re.compile(r"TP[RLW][0-9A-V]{23}")
_UNMARKED = re.compile(r"TP[0-9A-F]{24}")
_MARK_LENGTH = 7


class ReferenceKind(StrEnum):
    RUN = "R"
    LINK = "L"
    REFUND = "W"


def payment_reference(kind: ReferenceKind, entry: Entry) -> str:
    """A new reference for a provider's payment. Of several entries, name the first."""
    slug, customer = entry.entity.slug, entry.first_customer_number or entry.account.number
    return _marked(f"TP{kind}{entity_tag(slug)}{invoice_tagger(slug)(customer, entry.label)}{_random(5)}")


def refund_reference() -> str:
    """A new reference for a refund. Its provider knows which payment it belongs to."""
    return _marked(f"TP{ReferenceKind.REFUND}{_random(16)}")


def own_kind(reference: str | None) -> ReferenceKind | None:
    """The kind of a reference that this installation or a copy of it made. None for any other text."""
    if reference and _MARKED.fullmatch(reference) and _marked(reference[:-_MARK_LENGTH]) == reference:
        return ReferenceKind(reference[2])
    return None


def is_unmarked(reference: str | None) -> bool:
    """Whether some installation of release 1.0.0 may have made this reference. Those were only random."""
    return bool(reference and _UNMARKED.fullmatch(reference))


def tags_in(reference: str) -> tuple[str, str]:
    """The tags of the business entity and of the invoice in a marked reference."""
    return reference[3:5], reference[5:14]


def entity_tag(slug: str) -> str:
    return _digest(_key(), f"entity\0{slug}", 2)


def invoice_tagger(slug: str) -> Callable[[str, str], str]:
    """A function from customer number and invoice number to their tag. Ids would not do: a restore reuses them."""
    key = _key()
    return lambda customer, number: _digest(key, f"invoice\0{slug}\0{customer}\0{number}", 9)


def _marked(start: str) -> str:
    return start + _digest(_key(), f"mark\0{start}", _MARK_LENGTH)


def _key() -> bytes:
    return keyring().derive(1, "references")


def _digest(key: bytes, text: str, length: int) -> str:
    return base64.b32hexencode(hmac.digest(key, text.encode(), "sha256")[:10]).decode()[:length]


def _random(length: int) -> str:
    return base64.b32hexencode(secrets.token_bytes(10)).decode()[:length]
