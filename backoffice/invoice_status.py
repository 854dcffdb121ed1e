"""An invoice's status in a clerk's words. One that is settled without having been paid says how."""

from markupsafe import Markup

from backoffice import display
from backoffice.hold_badges import entries_badge
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.core.i18n import N_, ngettext
from shared.ledger.entries import ReductionKind

_SETTLED_BY = {
    ReductionKind.WRITE_OFF: N_("Written off"),
    ReductionKind.NETTING: N_("Set off"),
    ReductionKind.CREDIT: N_("Credited"),
    ReductionKind.DISCOUNT: N_("Credited"),
}


def days_overdue(invoice: Invoice) -> int | None:
    """For how many days the oldest unpaid part has been overdue."""
    if invoice.status is not InvoiceStatus.OPEN or invoice.amount < 0:
        return None
    due = min((entry.due_date for entry in invoice.entries if entry.unpaid and entry.due_date), default=None)
    return (display.today() - due).days if due and due < display.today() else None


def overdue_in_words(days: int | None) -> Markup | None:
    if not days:
        return None
    return display.late(ngettext("%(count)s day overdue", "%(count)s days overdue", days, count=display.number(days)))


def money_paid(invoice: Invoice) -> int:
    return invoice.paid_amount + sum(entry.assigned_amount for entry in invoice.entries)


def reduced_by(invoice: Invoice) -> dict[ReductionKind, int]:
    """How much was written off, credited, discounted or set off, as positive numbers, the largest first."""
    sign, sizes = -1 if invoice.amount > 0 else 1, dict.fromkeys(_SETTLED_BY, 0)
    for reduction in invoice.reductions:
        if reduction.kind in sizes:
            sizes[reduction.kind] += sign * reduction.amount
    return {kind: size for kind, size in sorted(sizes.items(), key=lambda pair: -pair[1]) if size > 0}


def _settled(invoice: Invoice) -> list[Markup]:
    if invoice.outstanding:
        # The provider is set to count an invoice as paid while its payment is still under way.
        return [display.badge(N_("Payment under way"), "wait")]
    if not invoice.amount:
        return [display.badge(N_("Nothing to pay"))]
    reduced = reduced_by(invoice)
    if reduced and not money_paid(invoice):
        return [display.badge(_SETTLED_BY[next(iter(reduced))])]
    rest = [display.badge(N_("Rest written off"))] if ReductionKind.WRITE_OFF in reduced else []
    return [display.badge(InvoiceStatus.PAID), *rest]


def _open(invoice: Invoice) -> list[Markup]:
    if any(entry.expected_amount for entry in invoice.entries):
        badges = [display.badge(N_("Payment under way"), "wait")]
    else:
        words = [
            *([N_("Overdue")] if days_overdue(invoice) else []),
            *([N_("Partly paid")] if money_paid(invoice) else []),
        ]
        badges = [display.badge(word) for word in words or [InvoiceStatus.OPEN]]
    return [*badges, entries_badge(invoice.entries)]


def invoice_status(invoice: Invoice) -> Markup:
    if invoice.status in (InvoiceStatus.DRAFT, InvoiceStatus.CANCELED):
        return display.badge(invoice.status)
    return Markup(" ").join(filter(None, (_open if invoice.status is InvoiceStatus.OPEN else _settled)(invoice)))
