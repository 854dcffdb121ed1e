"""An invoice as it comes to us, and the entries that it gives."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from shared.billing.defaults import Defaults
from shared.billing.invoices import INSTALLMENT, Installment, Invoice
from shared.billing.terms import DiscountTier, ProposedMandate, TaxLine
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.ledger.accounts import Account, Customer, PaymentMethod
from shared.ledger.entries import CreditApproval, PartnerType
from shared.ledger.holds import HoldReason
from shared.ledger.opening import NewEntry

MOST_INSTALLMENTS = 100  # as many as fit on one link


@dataclass(slots=True, kw_only=True)
class NewInvoice:
    """An invoice as it arrives. Without a method, provider, instrument or bank account, it takes the account's."""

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
    taxes: Sequence[TaxLine] = ()
    discounts: Sequence[DiscountTier] = ()
    proposed_mandate: ProposedMandate | None = None
    pdf: bytes | None = None
    # A correction that may be a whole replacement of an invoice. It is imported held.
    may_replace: bool = False
    replaced_number: str | None = None  # the invoice that such a correction names, if any
    # The source gave no due date, so `due_date` comes from the entity's payment days. It never changes a known invoice.
    due_date_defaulted: bool = False
    # The source would name installments if there were any, so their absence ends those that it named before.
    states_plan: bool = False
    # The source states only what is still open, so a lower `amount` than the known one means a payment.
    amount_is_open: bool = False
    by_former_number: bool = False  # it named a customer who was merged into this one
    arrival_hold: HoldReason | None = None  # the hold that its entries get
    hold_details: dict[str, Any] | None = None  # for the task that explains the hold

    @property
    def email(self) -> str | None:
        return self.customer.email

    @property
    def debtor_number(self) -> str | None:
        return self.customer.debtor_number

    @property
    def outstanding(self) -> int:
        return self.amount - self.paid_amount


def entry_for(
    invoice: Invoice | NewInvoice, invoice_id: int, entity_id: int, account: Account, defaults: Defaults
) -> NewEntry:
    """Describe the one entry that asks for all that is outstanding on an invoice."""
    return NewEntry(
        entity_id=entity_id,
        account_id=account.id,
        amount=invoice.amount - invoice.paid_amount,
        currency=invoice.currency,
        title=invoice.title or invoice.number,
        payment_reference=invoice.reference or invoice.number,
        partner_number=invoice.debtor_number or account.debtor_number or account.number,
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
        hold_reason=invoice.arrival_hold,
        custom_fields=invoice.custom_fields,
    )


def installment_entries(whole: NewEntry, plan: Sequence[Installment]) -> list[NewEntry]:
    """Split the entry `whole` into installments. What was paid already is taken off the first ones."""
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
    """Refuse a payment plan unless its installments add up to one of the totals."""
    if len(plan) > MOST_INSTALLMENTS:
        raise Refusal(_("A payment plan can have at most %(count)s installments.", count=MOST_INSTALLMENTS))
    if any(installment.amount * totals[0] <= 0 for installment in plan):
        raise Refusal(_("Each installment needs an amount with the sign of the invoice's."))
    if (total := sum(installment.amount for installment in plan)) not in totals:
        amounts = {"total": Money(total, currency), "amount": Money(totals[0], currency)}
        raise Refusal(_("The installments add up to %(total)s, not to %(amount)s.", **amounts))
