"""What an invoice states beside its amount: tax by rate, cash discount terms, and a mandate that it names."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.ledger.discounts import DiscountTier, percent_text, rounded

__all__ = ["DiscountTier", "ProposedMandate", "TaxLine", "percent_text"]


@dataclass(frozen=True, slots=True)
class TaxLine:
    """The part of an invoice that has one tax rate. The amounts are minor units with the invoice's sign."""

    rate: Decimal  # in percent
    net: int
    tax: int
    category: str | None = None  # the code of EN 16931, such as S, Z, E or AE

    @classmethod
    def of_gross(cls, gross: int, rate: Decimal) -> Self:
        """Split a gross amount for which only the rate is known."""
        if not 0 <= rate <= 100:
            raise Refusal(_("A tax rate must lie between 0 and 100 percent."))
        net = rounded(gross * 100 / (100 + rate))
        return cls(rate, net, gross - net)

    def stored(self) -> dict[str, Any]:
        return {"rate": percent_text(self.rate), "net": self.net, "tax": self.tax, "category": self.category}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Self:
        return cls(Decimal(stored["rate"]), stored["net"], stored["tax"], stored["category"])


@dataclass(frozen=True, slots=True)
class ProposedMandate:
    """A mandate that an e-invoice names. It has no date of signature, so nothing is collected on it."""

    reference: str | None = None
    iban: str | None = None
    creditor_id: str | None = None

    def stored(self) -> dict[str, Any]:
        return {"reference": self.reference, "iban": self.iban, "creditor_id": self.creditor_id}
