"""Taking a FatturaPA out of its signed envelope (.p7m). The signature is not checked: these are our own invoices."""

import base64
import re

from shared.core.errors import Refusal
from shared.core.i18n import _

_SIGNED_DATA = bytes.fromhex("06092a864886f70d010702")  # the object identifier with which such an envelope starts
_BASE64 = re.compile(rb"\s*(?:-----BEGIN [A-Z0-9 ]+-----\s*)?(M[A-Za-z0-9+/]{31})")


def is_signed(content: bytes) -> bool:
    found = _BASE64.match(content[:200])
    head = base64.b64decode(found[1]) if found else content[:24]
    return head.startswith(b"\x30") and _SIGNED_DATA in head


def signed_content(content: bytes) -> bytes:
    from asn1crypto.cms import ContentInfo

    try:
        if _BASE64.match(content[:200]):
            content = base64.b64decode(re.sub(rb"-----[A-Z0-9 ]+-----", b"", content))
        inner = ContentInfo.load(content)["content"]["encap_content_info"]["content"].native
    except (ValueError, TypeError, KeyError, RecursionError):
        inner = None
    if not isinstance(inner, bytes):
        raise Refusal(_("The signed file is damaged, or holds only the signature and not the invoice."))
    return inner
