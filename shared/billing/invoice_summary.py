"""The sentences in which a mail says where an invoice stands: due, overdue, partly paid, or being collected."""

from shared.billing.invoices import Invoice, InvoiceStatus
from shared.core.money import Money
from shared.ledger.discounts import best_on, discounts_by_entry
from shared.ledger.entries import Entry
from shared.ledger.payments import Channel
from shared.messaging.placeholders import Phrases, Value


def amount_owed(invoice: Invoice) -> int:
    return invoice.amount - invoice.paid_amount if invoice.status is InvoiceStatus.DRAFT else invoice.outstanding


def amount_under_way(entries: list[Entry]) -> int:
    """What a bank or provider is collecting for these entries. A checkout that was only opened does not count."""
    items = (item for entry in entries if entry.expected_amount for item in entry.items if item.expected_amount)
    return sum(
        item.expected_amount for item in items if item.payment.channel is not Channel.LINK or item.payment.processing
    )


def invoice_summary(invoice: Invoice, *, by_direct_debit: bool) -> Phrases:
    today, owed = invoice.entity.today, amount_owed(invoice)
    unpaid = [entry for entry in invoice.entries if entry.unpaid]
    paid = invoice.paid_amount + sum(entry.assigned_amount for entry in invoice.entries)
    under_way = amount_under_way(unpaid)
    overdue = sum(entry.unpaid for entry in unpaid if entry.due_date and entry.due_date < today)
    due_date = (unpaid[0].due_date if unpaid else None) or invoice.due_date
    offered = discounts_by_entry([unpaid[0].id]).get(unpaid[0].id, ()) if unpaid and invoice.discount_terms else ()
    discount = best_on(today, offered)

    if len(unpaid) > 1:
        names = ["installments", *(["overdue_part"] if overdue and not under_way else [])]
    else:
        names = [("" if owed == invoice.amount else "rest_") + ("overdue" if due_date < today else "due")]
    if paid > 0:
        names.append("paid_part")
    if under_way:
        names.append("under_way")
    elif by_direct_debit:
        names.append("direct_debit")
    elif discount and discount.size < owed:
        names.append("discount")

    amounts = {"Amount": owed, "Total": invoice.amount, "Paid": paid, "Overdue": overdue, "UnderWay": under_way}
    values: dict[str, Value] = {name: Money(size, invoice.currency) for name, size in amounts.items()}
    if discount:
        values |= {"Discount": Money(discount.size, invoice.currency), "DiscountDate": discount.last_day}
    return Phrases(names, values | {"InvoiceNumber": invoice.number, "DueDate": due_date})
