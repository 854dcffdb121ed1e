"""Differences in words, for previews, tasks, the audit trail and the console."""

from collections.abc import Callable
from datetime import date
from typing import Any

from shared.billing.changes.differences import Comparison, Difference
from shared.billing.invoices import InvoiceStatus
from shared.core.i18n import N_, _
from shared.core.money import Money, decimal_text

LABELS = {
    "customer_number": N_("Customer number"),
    "currency": N_("Currency"),
    "amount": N_("Amount"),
    "paid_amount": N_("Paid already"),
    "due_date": N_("Due date"),
    "installments": N_("Installments"),
    "payment_method": N_("Payment method"),
    "date": N_("Date"),
    "email": N_("E-mail"),
    "reference": N_("Payment reference"),
    "title": N_("Title"),
    "document_url": N_("Document address"),
    "debtor_number": N_("Debtor number"),
    "discount_terms": N_("Cash discount"),
    "tax_lines": N_("Tax rates"),
    "canceled": N_("Canceled"),
    "written_off": N_("Written off"),
    "name": N_("Name"),
    "locale": N_("Language"),
    "street": N_("Street"),
    "postal_code": N_("Postal code"),
    "city": N_("City"),
    "country": N_("Country"),
    "vat_id": N_("VAT id"),
    "is_business": N_("Business customer"),
}


def shown(name: str, value: Any, currency: str) -> Any:
    """Return a field's value as Money, a date, a term or a text, which pages and the console can each format."""
    if value is None or isinstance(value, bool):
        return "–" if value is None else _("Yes") if value else _("No")
    if name in ("amount", "paid_amount"):
        return Money(value, currency)
    if name == "installments":
        return ", ".join(f"{day}: {Money(amount, currency)}" for day, amount in value) or "–"
    if name == "discount_terms":
        return ", ".join(_("%(percent)s %% within %(days)s days", **tier) for tier in value)
    if name == "tax_lines":
        return ", ".join(f"{line['rate']} %: {Money(line['tax'], currency)}" for line in value)
    return value


def in_words(difference: Difference, currency: str, write: Callable[[Any], str] = str) -> str:
    if difference.field in ("canceled", "written_off"):
        return _(LABELS[difference.field])
    old, new = (write(shown(difference.field, value, currency)) for value in difference[1:])
    return f"{_(LABELS[difference.field])}: {old} → {new}"


def for_json(difference: Difference, currency: str) -> dict[str, Any]:
    def written(value: Any) -> Any:
        if difference.field in ("amount", "paid_amount"):
            return str(Money(value, currency)).split()[0]
        if difference.field == "installments":
            return [{"due_date": day, "amount": decimal_text(amount, currency)} for day, amount in value]
        return value.isoformat() if isinstance(value, date) else value

    return {"field": difference.field, "old": written(difference.old), "new": written(difference.new)}


def conflict_of(found: Comparison) -> str | None:
    """Return the message for a difference that counts as a conflict, or None.

    Unless it is applied, a conflict makes the command exit with 1 and the API answer 409.
    """
    known, changes = found.known, found.changes
    if "amount" in changes or "currency" in changes:
        amount = changes["amount"].new if "amount" in changes else known.amount
        new = Money(amount, found.statement.get("currency", known.currency))
        message = _("Invoice %(number)s is known with %(old)s, not %(new)s. It was not changed.")
        return message % {"number": known.number, "old": Money(known.amount, known.currency), "new": new}
    if customer := changes.get("customer_number"):
        message = _("Invoice %(number)s is known for customer %(old)s, not %(new)s. It was not changed.")
        return message % {"number": known.number, "old": customer.old, "new": customer.new}
    if found.paid_elsewhere and known.status is InvoiceStatus.OPEN:
        amounts = {"old": Money(known.outstanding, known.currency), "new": Money(found.outstanding, known.currency)}
        message = _("Invoice %(number)s has %(old)s outstanding here, not %(new)s. Record the missing payment.")
        return message % {"number": known.number, **amounts}
    return None
