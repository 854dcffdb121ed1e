"""The EPC's basic character set. Names and texts are reduced to it; identifiers must fit as they are."""

import re
import unicodedata

from anyascii import anyascii

_SAFE = r"a-zA-Z0-9/\-?:().,'+ "
_UNSAFE = re.compile(f"[^{_SAFE}]")
_IDENTIFIER = re.compile(f"(?!/)(?!.*//)[{_SAFE}]{{1,35}}(?<!/)")
_GERMAN = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue"})
_SIGNS = str.maketrans('&_[]{}<>";`!\\|', "+-()()()','.//") | {ord("@"): "(at)"}


def basic_text(text: str, longest: int, iban: str = "DE") -> str:
    """Reduce a text to the basic character set, in which nothing needs escaping in XML, and cut it to `longest`.

    `iban` is the account that the text belongs to. In Germany, Austria and Switzerland ä becomes ae, elsewhere a.
    """
    if _UNSAFE.search(text):
        text = unicodedata.normalize("NFC", text)
        latin = anyascii(text.translate(_GERMAN) if iban[:2] in ("DE", "AT", "CH") else text)
        text = _UNSAFE.sub(" ", latin.translate(_SIGNS))
    return " ".join(text.split())[:longest].rstrip()


def is_identifier(text: str) -> bool:
    return _IDENTIFIER.fullmatch(text) is not None
