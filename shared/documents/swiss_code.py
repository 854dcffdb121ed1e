"""What the code of a Swiss QR-bill says (Swiss Implementation Guidelines for the QR-bill, version 2.3 and later)."""

import re
import unicodedata
from dataclasses import dataclass

from anyascii import anyascii

from shared.core.money import decimal_text

_MOST_CENTS = 999_999_999_99
_FORBIDDEN = re.compile(r"[^\x20-\x7e\xa0-\u017f\u0218-\u021b€]")
_NUMBER_LAST = re.compile(r"(\D{2,}?)[ ,]+(\d{1,5} ?[A-Za-z]?(?:[-/.]\d{1,5}[A-Za-z]?)?)")
_NUMBER_FIRST = re.compile(r"(\d{1,5}[A-Za-z]?)[ ,]+(\D{2,})")


def permitted(text: str, length: int) -> str:
    """The text on one line, in the Latin letters that a QR-bill may have."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    return _FORBIDDEN.sub(lambda found: anyascii(found[0]), text)[:length].strip()


def is_qr_iban(iban: str) -> bool:
    """Tell whether an IBAN is of the special kind that only takes payments with a QR reference."""
    return iban[:2] in ("CH", "LI") and "30000" <= iban[4:9] <= "31999"


def can_bill(iban: str, amount: int, currency: str) -> bool:
    currencies = ("CHF",) if is_qr_iban(iban) else ("CHF", "EUR")
    return iban[:2] in ("CH", "LI") and currency in currencies and 0 < amount <= _MOST_CENTS


@dataclass(frozen=True)
class Party:
    """A structured address. Everything but the street is required."""

    name: str
    street: str
    postal_code: str
    city: str
    country: str

    def fields(self) -> list[str]:
        street, number = permitted(self.street, 70), ""
        if found := _NUMBER_LAST.fullmatch(street):
            street, number = found.groups()
        elif found := _NUMBER_FIRST.fullmatch(street):
            number, street = found.groups()
        postal_code = permitted(self.postal_code, 16).removeprefix(f"{self.country}-")
        return ["S", permitted(self.name, 70), street, number, postal_code, permitted(self.city, 35), self.country]

    def lines(self) -> list[str]:
        _type, name, street, number, postal_code, city, country = self.fields()
        town = f"{postal_code} {city}" if country == "CH" else f"{country}-{postal_code} {city}"
        return [line for line in (name, f"{street} {number}".strip(), town) if line]


@dataclass(frozen=True)
class QrBill:
    iban: str
    creditor: Party
    amount: int
    currency: str
    debtor: Party | None = None
    reference: str = ""  # 27 digits for a QR-IBAN; otherwise an RF reference, or none
    message: str = ""

    @property
    def reference_type(self) -> str:
        return "QRR" if is_qr_iban(self.iban) else "SCOR" if self.reference else "NON"

    def code_text(self) -> str:
        nobody = [""] * 7
        lines = ["SPC", "0200", "1", self.iban, *self.creditor.fields(), *nobody]
        lines += [decimal_text(self.amount, self.currency), self.currency]
        lines += self.debtor.fields() if self.debtor else nobody
        return "\r\n".join([*lines, self.reference_type, self.reference, permitted(self.message, 140), "EPD"])
