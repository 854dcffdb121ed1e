"""An invoice as it comes to us, and the entries that it gives."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from shared.billing.defaults import Defaults
from shared.billing.invoices import INSTALLMENT, Installment, Invoice
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.ledger.accounts import Account, Customer, PaymentMethod
from shared.ledger.entries import CreditApproval, PartnerType
from shared.ledger.opening import NewEntry

MOST_INSTALLMENTS = 100  # so many fit on one link


@dataclass(slots=True, kw_only=True)
class NewInvoice:
    """What is left unset of method, provider, instrument and bank account is taken from the account."""

    number: str
    customer: Customer
    date: dt.date
    due_date: dt.date
    amount: int
    currency: str
    paid_amount: int = 0
    payment_method: PaymentMethod | None = None
    reference: str | None = None
    title: str | None = None
    document_url: str | None = None
    custom_fields: dict[str, Any] | None = None
    description: str | None = None
    partner_type: PartnerType | None = None
    credit_approval: CreditApproval | None = None
    service_start: dt.date | None = None
    service_end: dt.date | None = None
    provider_id: int | None = None
    instrument_id: int | None = None
    bank_account_id: int | None = None
    entry_assignment_key: str | None = None
    payment_assignment_key: str | None = None
    credited_number: str | None = None  # of a credit note: the invoice that it corrects
    installments: Sequence[Installment] = ()
    draft: bool = False

    @property
    def email(self) -> str | None:
        return self.customer.email

    @property
    def outstanding(self) -> int:
        return self.amount - self.paid_amount


def entry_for(
    invoice: Invoice | NewInvoice, invoice_id: int, entity_id: int, account: Account, defaults: Defaults
) -> NewEntry:
    """For all that is outstanding."""
    return NewEntry(
        entity_id=entity_id,
        account_id=account.id,
        amount=invoice.amount - invoice.paid_amount,
        currency=invoice.currency,
        title=invoice.title or invoice.number,
        payment_reference=invoice.reference or invoice.number,
        partner_number=account.number,
        partner_type=invoice.partner_type or PartnerType.DEBTOR,
        contact=invoice.email or account.email,
        invoice_id=invoice_id,
        statement_type=N_("Invoice"),
        statement_no=invoice.number,
        statement_id=str(invoice_id),
        statement_description=invoice.description,
        statement_date=invoice.date,
        due_date=invoice.due_date,
        document_url=invoice.document_url,
        service_start=invoice.service_start,
        service_end=invoice.service_end,
        payment_method=invoice.payment_method or account.payment_method,
        provider_id=invoice.provider_id or defaults.provider_id,
        instrument_id=invoice.instrument_id or defaults.instrument_id,
        bank_account_id=invoice.bank_account_id or defaults.bank_account_id,
        payment_assignment_key=invoice.payment_assignment_key,
        credit_approval=invoice.credit_approval,
        custom_fields=invoice.custom_fields,
    )


def installment_entries(whole: NewEntry, plan: Sequence[Installment]) -> list[NewEntry]:
    """What the plan has beyond the amount of `whole` was paid already, and is taken off the first installments."""
    entries, paid = [], sum(installment.amount for installment in plan) - whole.amount
    for place, installment in enumerate(sorted(plan, key=lambda installment: installment.due_date), 1):
        covered = min(paid, installment.amount, key=abs)
        paid -= covered
        if installment.amount != covered:
            entry = replace(whole, amount=installment.amount - covered, due_date=installment.due_date)
            entry.statement_type = INSTALLMENT
            entry.title = f"{whole.title} · {installment.title or f'{place}/{len(plan)}'}"
            entry.service_start = installment.service_start or whole.service_start
            entry.service_end = installment.service_end or whole.service_end
            entry.custom_fields = {**(whole.custom_fields or {}), **(installment.custom_fields or {})} or None
            entries.append(entry)
    return entries


def check_plan(plan: Sequence[Installment], currency: str, *totals: int) -> None:
    """The installments must add up to one of the totals."""
    if len(plan) > MOST_INSTALLMENTS:
        raise Refusal(_("A payment plan can have at most %(count)s installments.", count=MOST_INSTALLMENTS))
    if any(installment.amount * totals[0] <= 0 for installment in plan):
        raise Refusal(_("Each installment needs an amount with the sign of the invoice's."))
    if (total := sum(installment.amount for installment in plan)) not in totals:
        amounts = {"total": Money(total, currency), "amount": Money(totals[0], currency)}
        raise Refusal(_("The installments add up to %(total)s, not to %(amount)s.", **amounts))
