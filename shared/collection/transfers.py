"""What a buyer needs for a bank transfer, and the EPC QR code (EPC069-12) that fills it in."""

from collections.abc import Iterable
from dataclasses import dataclass
from io import BytesIO

import segno
from stdnum import iso11649

from shared.core.money import decimal_text
from shared.providers.wire import one_line

_MAX_TEXT = 140
_MAX_BYTES = 331
_MAX_CENTS = 999_999_999_99


@dataclass(frozen=True)
class Transfer:
    recipient: str
    iban: str
    bic: str | None
    amount: int
    currency: str
    reference: str

    @property
    def spaced_iban(self) -> str:
        return " ".join(self.iban[start : start + 4] for start in range(0, len(self.iban), 4))

    @property
    def has_code(self) -> bool:
        return self.currency == "EUR" and 0 < self.amount <= _MAX_CENTS

    def epc_text(self) -> str:
        structured = iso11649.is_valid(self.reference)
        remittance = [iso11649.compact(self.reference)] if structured else ["", self.reference]
        name, amount = one_line(self.recipient, 70), f"EUR{decimal_text(self.amount, 'EUR')}"

        def text() -> str:
            return "\n".join(["BCD", "002", "1", "SCT", self.bic or "", name, self.iban, amount, "", *remittance])

        # Only names and references with many multi-byte letters make the text too long.
        while len(text().encode()) > _MAX_BYTES:
            if len(name) > 20:
                name = name[:-1]
            else:
                remittance[-1] = remittance[-1][:-1]
        return text().rstrip("\n")

    def epc_svg(self) -> bytes:
        picture = BytesIO()
        code = segno.make_qr(self.epc_text(), error="m", boost_error=False, encoding="utf-8")
        code.save(picture, kind="svg", light="#fff", omitsize=True)
        return picture.getvalue()


def joint_reference(references: Iterable[str], customer_number: str) -> str:
    """Join references for one transfer. If they are too long, give the customer number and as many as fit whole."""
    each = list(dict.fromkeys(one_line(reference, _MAX_TEXT) for reference in references))
    if len(", ".join(each)) > _MAX_TEXT:
        each.insert(0, one_line(customer_number, _MAX_TEXT))
    while len(", ".join(each)) > _MAX_TEXT:
        each.pop()
    return ", ".join(each)
