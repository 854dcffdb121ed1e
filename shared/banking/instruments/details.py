"""The data of a new instrument, and the checks that apply whether it is typed in, imported or sent to the API."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from shared.banking.sepa.area import in_sepa
from shared.banking.sepa.characters import basic_text, is_identifier
from shared.banking.sepa.orders import Scheme
from shared.core.addresses import checked_iban
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.ledger.instruments import InstrumentType


@dataclass(frozen=True, slots=True)
class BankDetails:
    """A customer's bank details. With a mandate's reference and date they allow debits, otherwise only transfers."""

    holder: str
    iban: str
    bic: str | None = None
    mandate_reference: str | None = None
    mandate_date: date | None = None
    scheme: Scheme = Scheme.CORE
    one_off: bool = False
    last_used_on: date | None = None

    @property
    def mandate_key(self) -> str | None:
        return self.mandate_reference and self.mandate_reference.upper()

    def faults(self, today: date) -> dict[str, str]:
        """Check that the fields agree with each other, and return a message for each field that must be corrected."""
        faults = {}
        if self.mandate_reference and not self.mandate_date:
            faults["mandate_date"] = _("A mandate needs the date of its signature.")
        elif self.mandate_date and not self.mandate_reference:
            faults["mandate_reference"] = _("A mandate needs its reference.")
        elif self.mandate_date and self.mandate_date > today:
            faults["mandate_date"] = _("The date of the signature lies in the future.")
        elif self.last_used_on and not (self.mandate_date or date.max) <= self.last_used_on <= today:
            faults["last_used"] = _("The last collection must lie between the signature and today.")
        return faults

    def columns(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name) for name in self.__dataclass_fields__},
            "type": InstrumentType.SEPA,
            "mandate_key": self.mandate_key,
            "scheme": self.scheme if self.mandate_reference else None,
        }


@dataclass(frozen=True, slots=True)
class TokenDetails:
    provider_id: int
    provider_customer: str
    token: str
    holder: str | None = None

    def columns(self) -> dict[str, Any]:
        return {**{name: getattr(self, name) for name in self.__dataclass_fields__}, "type": InstrumentType.ONLINE}


def checked_holder(name: str) -> str:
    if not any(map(str.isalnum, basic_text(name, 70))):
        raise Refusal(_("The account holder's name needs letters."))
    return " ".join(name.split())


def checked_sepa_iban(number: str) -> str:
    iban = checked_iban(number)
    if not in_sepa(iban):
        raise Refusal(_("IBANs that start with %(country)s are outside SEPA.", country=iban[:2]))
    return iban


def checked_mandate_reference(reference: str) -> str:
    reference = " ".join(reference.split())
    if not is_identifier(reference):
        message = _(
            "“%(value)s” cannot be a mandate reference. Banks take up to 35 letters from A to Z, digits, spaces and "
            "the signs - ? : ( ) . , ' + and /, but no slash first, last or doubled."
        )
        raise Refusal(message % {"value": reference})
    return reference
