"""The pattern from which a business entity makes the payment reference of an invoice that brings none."""

import re
from datetime import date

from shared.core.errors import Refusal
from shared.core.i18n import _

_PLACEHOLDER = re.compile(r"\[(\w*)\]")
_PLACEHOLDERS = ("InvoiceNumber", "CustomerNumber", "DebtorNumber", "Year")
_LONGEST_PATTERN = 100


def checked_reference_pattern(pattern: str) -> str:
    pattern = " ".join(pattern.split())
    for name in _PLACEHOLDER.findall(pattern):
        if name not in _PLACEHOLDERS:
            known = ", ".join(f"[{known}]" for known in _PLACEHOLDERS)
            raise Refusal(_("“%(value)s” is not one of: %(known)s.", value=name, known=known))
    if "[InvoiceNumber]" not in pattern or len(pattern) > _LONGEST_PATTERN:
        message = _("The pattern must contain [InvoiceNumber] and can have at most %(length)s characters.")
        raise Refusal(message % {"length": _LONGEST_PATTERN})
    return pattern


def reference_from(pattern: str, number: str, customer_number: str, debtor_number: str, issued: date) -> str:
    values = dict(zip(_PLACEHOLDERS, (number, customer_number, debtor_number, str(issued.year)), strict=True))
    return _PLACEHOLDER.sub(lambda found: values[found[1]], pattern)
