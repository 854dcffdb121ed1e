"""Fees and interest, in the API and in exports."""

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload

from backoffice.resources.base import Amount, Resource
from shared.core.money import decimal_text
from shared.dunning.charge_kinds import Charge
from shared.dunning.interest import percent
from shared.ledger.entries import Entry


class LateChargeSchema(Schema):
    id = fields.Integer()
    number = fields.String(attribute="entry.statement_no")
    entry_id = fields.Integer()
    customer_number = fields.String(attribute="entry.account.number")
    invoice = fields.String(attribute="invoice.number")
    reminder_id = fields.Integer()
    kind = fields.String(metadata={"description": "`Reminder fee`, `Lump sum` or `Interest`."})
    status = fields.String(metadata={"description": "`Open`, `Paid`, `Waived` or `Lapsed`."})
    date = fields.Date()
    currency = fields.String(attribute="entry.currency")
    amount = Amount("entry.currency", attribute="entry.initial_amount", metadata={"description": "As it was raised."})
    paid_amount = Amount("entry.currency", attribute="entry.assigned_amount")
    outstanding = Amount("entry.currency", attribute="entry.unpaid")
    interest_through = fields.Date(attribute="through")
    calculation = fields.Method(
        "_calculation",
        metadata={"type": "array", "items": {"type": "object"}, "description": "From the first day of default."},
    )

    def _calculation(self, charge: Charge) -> list[dict[str, object]] | None:
        return [
            {
                "first_day": period.first_day.isoformat(),
                "last_day": period.last_day.isoformat(),
                "unpaid": decimal_text(period.unpaid, charge.entry.currency),
                "percent": str(percent(period.basis_points)),
                "days": period.days,
                "days_of_year": period.days_of_year,
            }
            for period in charge.periods
        ] or None


LATE_CHARGES = Resource(
    "late-charges",
    Charge,
    LateChargeSchema(),
    [joinedload(Charge.entry).joinedload(Entry.account), joinedload(Charge.invoice)],
)
