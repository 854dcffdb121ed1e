"""Making one invoice of several rows with its number: repeats, lines, part payments and installments."""

from dataclasses import replace

from shared.billing.invoices import Installment
from shared.billing.lists.rows import Fault, Row
from shared.core.i18n import _
from shared.core.money import Money

_SAME_IN_ALL_ROWS = ("customer_number", "customer_name")
_SAME_IN_ALL_CHARGES = ("date", "email", "reference", "document_url")


def merge_rows(rows: list[Row], *, lines: bool, postings: bool, hint: str) -> tuple[Row, list[Installment]]:
    """Return one row that stands for all of them, and the installments if the rows have several due dates.

    With `lines`, each amount is one line of the invoice. With `postings`, the list is an account with debits and
    credits. `hint` tells the user how to say that the amounts are lines.
    """
    first = next((row for row in rows if (row.amount or 0) > 0), None) or next((r for r in rows if r.amount), rows[0])
    sign = -1 if (first.amount or 0) < 0 else 1
    payments = [row for row in rows if (row.amount or 0) * sign < 0 and (row.kind == "payment" or not lines)]
    paying = {row.place for row in payments}
    charges = [row for row in rows if row.place not in paying]
    for row in rows:
        names = _SAME_IN_ALL_ROWS if row.place in paying else _SAME_IN_ALL_ROWS + _SAME_IN_ALL_CHARGES
        # An invoice and a credit note that share a number are two documents, unless the list is an account.
        two_documents = row.place in paying and row.kind in ("credit", "reversal") and not postings
        if two_documents or row.currency != first.currency or any(_differ(row, first, name) for name in names):
            raise _other_data(row, first)
    plan: list[Installment] = []
    if lines or (postings and any(row.values != first.values for row in charges)):
        whole, plan = _added_up(first, charges)
    else:
        whole = _repeated(first, charges, hint)
    if payments:
        _deduct(whole, payments, rows)
    return whole, plan


def _differ(row: Row, first: Row, name: str) -> bool:
    return row.values[name] is not None and row.values[name] != first.values[name]


def _other_data(row: Row, first: Row, hint: str = "") -> Fault:
    earlier, later = sorted((row.place, first.place))
    return Fault(
        later, "number", f"{_('Row %(row)s has the same number, with other data.', row=earlier)} {hint}".strip()
    )


def _added_up(first: Row, charges: list[Row]) -> tuple[Row, list[Installment]]:
    whole = replace(first, amount=sum(row.amount or 0 for row in charges))
    for name in ("paid", "open"):
        stated = [getattr(row, name) for row in charges if getattr(row, name) is not None]
        # The amount may be stated for each line, or for the whole invoice on one row or on every row.
        for_each_line = len(set(stated)) > 1 or all(getattr(row, name) == row.amount for row in charges)
        setattr(whole, name, sum(stated) if for_each_line else next(iter(stated), None))
    if len(statuses := {row.status for row in charges} - {None}) > 1:
        whole.status = "partial"
        if whole.paid is None and whole.open is None and "partial" not in statuses:
            whole.paid = sum(row.amount or 0 for row in charges if row.status == "paid")
    by_day = dict.fromkeys(sorted({row.values["due_date"] for row in charges} - {None}), 0)
    if len(by_day) < 2:
        return whole, []
    for row in charges:
        by_day[row.values["due_date"] or min(by_day)] += row.amount or 0
    if any(amount * (whole.amount or 0) <= 0 for amount in by_day.values()):
        raise _other_data(charges[-1], charges[0])
    whole.values = first.values | {"due_date": min(by_day)}
    return whole, [Installment(amount, day) for day, amount in by_day.items()]


def _repeated(first: Row, charges: list[Row], hint: str) -> Row:
    """Merge rows that each repeat the invoice's total. They may list its lines, or its payments one by one."""
    for row in charges:
        if _differ(row, first, "due_date"):
            installments = _("If each row is an installment, add a column “Installment” that numbers them.")
            raise _other_data(row, first, installments)
        if row.amount not in (None, first.amount):
            raise _other_data(row, first, hint)
    payments = {
        (row.paid, row.open, row.values["payment_date"], row.values["paid_mark"]) for row in charges if row.paid
    }
    rests = {row.open for row in charges} - {None}
    whole = replace(first, open=min(rests, key=lambda rest: abs(rest or 0), default=None))
    if len(payments) <= 1:
        if len(rests) > 1 or len({row.status for row in charges} - {None}) > 1:
            raise _other_data(next(row for row in charges if row is not first), first)
        whole.paid = next((row.paid for row in charges if row.paid), first.paid)
        return whole
    parts = [paid or 0 for paid, *_rest in payments]
    if whole.open is None and not all(day or mark for _paid, _open, day, mark in payments):
        raise _other_data(charges[-1], charges[0])
    # Each row has its own payment, unless the open amount shows that the rows state the sum so far.
    so_far = max(parts, key=abs)
    whole.paid = so_far if whole.open == (first.amount or 0) - so_far else sum(parts)
    whole.status = "paid" if any(row.status == "paid" for row in charges) else charges[-1].status
    return whole


def _deduct(whole: Row, payments: list[Row], rows: list[Row]) -> None:
    amount = whole.amount or 0
    paid = -sum(row.amount or 0 for row in payments)
    rest = amount - paid
    stated = [row.open for row in rows if row.open is not None]
    # The open amount stands on the invoice's row, or on the last row, or each row has its own.
    if stated and abs(rest) not in (abs(stated[0]), abs(stated[-1]), abs(sum(stated))):
        message = _("The rows of this invoice leave %(rest)s open, not %(open)s.")
        amounts = {"rest": Money(rest, whole.currency), "open": Money(stated[-1], whole.currency)}
        raise Fault(rows[-1].place, "open_amount", message % amounts)
    if whole.paid and whole.paid != paid:
        raise _other_data(payments[0], whole)
    whole.paid, whole.open, whole.amount_is_open = paid, max(rest, -abs(amount)) if amount > 0 else rest, False
