"""Recognising the payment references that a SEPA file carries in its structured field (Strd) and not as text."""

import re

from stdnum import iso11649

# A quick first test, which spares most lines of a large order the full one.
MAY_BE_STRUCTURED = re.compile(r"[Rr][Ff]|[+ 0-9][+ /0-9]{11}")

_RF = re.compile(r"RF ?[0-9]{2}(?: ?[A-Z0-9]){1,21}", re.IGNORECASE)
_BELGIAN = re.compile(r"[+ ]*([0-9]{3})([/ ]*)([0-9]{4})[/ ]*([0-9]{5})[+ ]*")


def structured_reference(text: str, *, in_belgium: bool = False) -> tuple[str, str] | None:
    """Return the issuer and the compact reference if the whole text is an RF or Belgian one with good check digits.

    One in 97 numbers of twelve digits passes the Belgian check by chance. So digits without the usual slashes or plus
    signs count only `in_belgium`, which means that one of the payment's two accounts is Belgian.
    """
    if _RF.fullmatch(text):
        compact = text.replace(" ", "").upper()
        return ("ISO", compact) if iso11649.is_valid(compact) else None
    if (found := _BELGIAN.fullmatch(text)) and (in_belgium or "/" in found[2] or text.startswith("+++")):
        digits = found[1] + found[3] + found[4]
        return ("BBA", digits) if (int(digits[:10]) % 97 or 97) == int(digits[10:]) else None
    return None
