"""What differs between a known invoice and what the billing system, the API or a user now says about it.

A "statement" here is what they say, as a dict by field name, and has nothing to do with banks. A field that it
leaves out stays as it is. Nothing here changes the books.
"""

from collections import namedtuple
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import func, select

from shared.billing.changes.invoice_totals import InvoiceTotals, invoice_totals
from shared.billing.changes.plans import Schedule, plan_for, schedule_by_day, schedule_of, stated_plan
from shared.billing.former_values import lags
from shared.billing.import_history import ListAge
from shared.billing.invoices import Installment, Invoice, InvoiceStatus
from shared.billing.mapping import NewInvoice
from shared.core.db import batches, db
from shared.ledger.accounts import Account, accounts_by_number
from shared.ledger.entries import Entry

StatedFields = Mapping[str, Any]

# Fields that are stated just as the invoice stores them.
PLAIN_FIELDS = (
    *("due_date", "payment_method", "date", "email", "reference", "title", "document_url"),
    *("debtor_number", "discount_terms", "tax_lines"),
)
# A difference in one of these decides whether, when, how or from whom money is collected.
BEARING = frozenset(
    ("customer_number", "currency", "amount", "paid_amount", "due_date", "installments", "payment_method")
) | {"canceled", "written_off"}
# The key in an invoice's `former_values` that holds how much returned money a list has shown as unpaid again.
RETURNS_SEEN = "returns_seen"

_OUTSTANDING = select(func.sum(Entry.open_amount - Entry.assigned_amount)).where(Entry.invoice_id == Invoice.id)
_OWN = ("id", "number", "status", "account_id", "currency", "amount", "paid_amount", "document_file_id")
_COLUMNS = {
    **{name: getattr(Invoice, name) for name in (*_OWN, *PLAIN_FIELDS, "plan", "former_values", "pending_change")},
    "customer_number": Account.number,
    "customer_email": Account.email,
    "number_generated": Account.number_generated,
    "outstanding": _OUTSTANDING.scalar_subquery(),
}
# A known invoice as it is stored. A named tuple's fields are read far faster than a Row's.
Known: Any = namedtuple("Known", _COLUMNS)  # type: ignore[misc]


class Difference(NamedTuple):
    field: str
    old: Any
    new: Any


@dataclass(slots=True)
class Comparison:
    """The result of comparing a known invoice with what is now stated about it.

    In a difference of `paid_amount`, old and new are what counts as paid in Tallyport before and after the change.
    """

    known: Any
    statement: StatedFields
    differences: list[Difference] = field(default_factory=list)
    behind: list[Difference] = field(default_factory=list)  # where the statement is only out of date
    lower_by: int = 0  # the size by which its entries shrink
    outstanding: int = 0  # once the change is applied, with the invoice's sign
    under_way: bool = False
    obstacle: bool = False  # the differences cannot be applied as a change of this invoice

    @property
    def changes(self) -> dict[str, Difference]:
        return {difference.field: difference for difference in self.differences}

    @property
    def paid_elsewhere(self) -> int:
        paid = self.changes.get("paid_amount")
        return int(paid.new - paid.old) if paid else 0

    @property
    def bears_on_collection(self) -> bool:
        names = BEARING & self.changes.keys()
        if "amount" in names and not self.lower_by and abs(self.changes["amount"].new) < abs(self.known.amount):
            names -= {"amount"}  # the billing system has caught up with a credit that was granted here
        return self.known.status is not InvoiceStatus.CANCELED and (self.obstacle or bool(names))


def known_by_number(entity_id: int, numbers: Iterable[str]) -> dict[str, Any]:
    ours = Invoice.entity_id == entity_id
    return {row.number: row for batch in batches(numbers, 2000) for row in _read(ours, Invoice.number.in_(batch))}


def known_by_id(ids: Iterable[int]) -> dict[int, Any]:
    db.session.flush()
    return {row.id: row for batch in batches(ids) for row in _read(Invoice.id.in_(batch))}


def _read(*conditions: Any) -> Iterable[Any]:
    query = select(*_COLUMNS.values()).join(Account, Account.id == Invoice.account_id).where(*conditions)
    return map(Known._make, db.session.connection().execute(query))


def statement_of(new: NewInvoice) -> dict[str, Any]:
    """Return the fields that an invoice from a file or the API states. Empty cells are left out."""
    stated = {
        "customer_number": new.customer.number,
        "customer_name": new.customer.name,
        "currency": new.currency,
        "open_amount" if new.amount_is_open else "amount": new.amount,
        "paid_amount": new.paid_amount or None,
        "date": new.date,
        "due_date": None if new.due_date_defaulted else new.due_date,
        "installments": schedule_of(new.installments) if new.installments or new.states_plan else None,
        "payment_method": new.payment_method,
        "email": new.customer.email,
        "reference": new.reference,
        "title": new.title,
        "document_url": new.document_url,
        "debtor_number": new.customer.debtor_number,
        "discount_terms": [tier.stored() for tier in new.discounts] if new.discounts else None,
        "tax_lines": [line.stored() for line in new.taxes] if new.taxes else None,
    }
    return {name: value for name, value in stated.items() if value is not None}


def compare_all(
    known: Mapping[str, Any], statements: Mapping[str, StatedFields], age: ListAge | None
) -> Iterator[Comparison]:
    """Compare known invoices with what is stated about them, both by number."""
    for batch in batches(statements, 2000):
        unclear = {known[number].id for number in batch if _needs_standing(known[number], statements[number])}
        money = invoice_totals(unclear)
        for number in batch:
            stored = known[number]
            yield compare(stored, statements[number], money[stored.id] if stored.id in unclear else None, age)


def _needs_standing(known: Any, statement: StatedFields) -> bool:
    """Tell whether `compare` must know where the invoice's money stands. For most rows of a list it need not."""
    amount = statement.get("amount", statement.get("open_amount", known.amount))
    if amount != known.amount or "canceled" in statement or "written_off" in statement:
        return True
    if "installments" in statement and statement["installments"] != _last_plan(known):
        return True
    return known.status is not InvoiceStatus.PAID and statement.get("paid_amount", 0) != known.paid_amount


def compare(
    known: Any,
    statement: StatedFields,
    standing: InvoiceTotals | None,
    age: ListAge | None = None,
    *,
    explicit: bool = False,
) -> Comparison:
    """Compare one invoice. An `explicit` statement, from Edit or PATCH, is never taken to be out of date."""
    is_draft = known.status is InvoiceStatus.DRAFT
    outstanding = known.amount - known.paid_amount if is_draft else int(known.outstanding or 0)
    found = Comparison(known, statement, outstanding=outstanding, under_way=bool(standing and standing.under_way))

    def differs(name: str, old: Any, new: Any) -> bool:
        if old == new:
            return False
        is_behind = not explicit and lags(known.former_values, name, new, age)
        (found.behind if is_behind else found.differences).append(Difference(name, old, new))
        return not is_behind

    # A settled invoice stays with a customer whose number was made up: nobody can be charged for it any more.
    stays = known.number_generated and not explicit and known.status in (InvoiceStatus.PAID, InvoiceStatus.CANCELED)
    for name in ("customer_number", "currency"):
        if name in statement and not (name == "customer_number" and stays):
            found.obstacle |= differs(name, getattr(known, name), _stated(known, statement, name))
    amount, paid = _stated_amounts(known, statement, age)
    if not differs("amount", known.amount, amount):
        amount = known.amount
    found.obstacle |= amount != known.amount and amount * known.amount <= 0 and amount != 0
    if known.status is InvoiceStatus.CANCELED:
        found.obstacle = bool(found.differences)
        return found
    if statement.get("canceled"):
        if differs("canceled", False, True):
            found.differences, found.outstanding = found.differences[-1:], 0
            # the credit note has been used already
            found.obstacle = known.amount < 0 and bool(standing and standing.netted)
        return found
    for name in PLAIN_FIELDS:
        if name in statement:
            old = known.email or known.customer_email if name == "email" else getattr(known, name)
            differs(name, old, statement[name])
    if standing is not None and not found.obstacle:
        standing = InvoiceTotals(open=abs(outstanding)) if is_draft else standing
        _compare_money(found, standing, amount, paid, age, explicit)
        if statement.get("written_off") and found.outstanding and differs("written_off", False, True):
            found.outstanding = 0
        if found.outstanding and (old_plan := _replaced_plan(known, statement, standing)) is not None:
            differs("installments", old_plan, statement["installments"])
    return found


def _stated(known: Any, statement: StatedFields, name: str) -> Any:
    """A stated value. The number of a customer who was merged stands for the one who stayed."""
    value = statement[name]
    if name == "customer_number" and value != known.customer_number and (found := accounts_by_number([value])):
        return found[value].number
    return value


def _last_plan(known: Any) -> Schedule:
    return schedule_of(map(Installment.restored, known.plan)) if known.plan else stated_plan(known.former_values)


def _replaced_plan(known: Any, statement: StatedFields, standing: InvoiceTotals) -> Schedule | None:
    """Return the plan that the stated installments would replace, or None if they change nothing."""
    last = _last_plan(known)
    if (stated := statement.get("installments", last)) == last:
        return None
    sign = -1 if known.amount < 0 else 1
    present = schedule_by_day({day: sign * unpaid for day, unpaid in standing.unpaid_by_day.items()})
    is_same = present and schedule_of(plan_for(stated, sign * standing.unpaid)) == present
    return None if is_same and statement.get("amount", known.amount) == known.amount else last or present


def _stated_amounts(known: Any, statement: StatedFields, age: ListAge | None) -> tuple[int, int | None]:
    """Return the stated total and how much of it is paid.

    A list with only open amounts shows a payment as a lower amount.
    """
    if "open_amount" not in statement:
        return statement.get("amount", known.amount), statement.get("paid_amount")
    rest = statement["open_amount"]
    if rest * known.amount < 0 or abs(rest) > abs(known.amount) or lags(known.former_values, "amount", rest, age):
        return rest, statement.get("paid_amount")
    return known.amount, known.amount - rest + statement.get("paid_amount", 0)


def _compare_money(
    found: Comparison, standing: InvoiceTotals, amount: int, paid: int | None, age: ListAge | None, explicit: bool
) -> None:
    known, sign = found.known, -1 if found.known.amount < 0 else 1
    before, size = abs(known.paid_amount), abs(amount)
    money = before + standing.assigned
    # Credits, write-offs and discounts that the invoice's amount does not show yet.
    forgiven = max(0, abs(known.amount) - before - standing.open - standing.netted)
    if (less := abs(known.amount) - size) > 0:
        if less <= forgiven and (less == forgiven or less in standing.reductions):
            forgiven -= less
        else:
            # A write-off gives way before money that was paid is handed back.
            absorbed = min(forgiven, max(0, less - standing.unpaid))
            found.lower_by, forgiven = less - absorbed, forgiven - absorbed
    unpaid = max(0, standing.unpaid - found.lower_by + max(0, -less))
    more = 0
    if paid is not None:
        seen = max((known.former_values or {}).get(RETURNS_SEEN, {}).get("values", ()), default=0)
        excess = abs(paid) - money - standing.anticipated
        more = _unexplained(excess, forgiven + standing.netted, unpaid - standing.anticipated)
        gone = max(0, standing.returned - seen)
        if more and (gone or (not explicit and lags(known.former_values, "paid_amount", paid, age))):
            rest = _unexplained(excess - gone, forgiven + standing.netted, unpaid - standing.anticipated) if gone else 0
            if not rest:
                found.behind.append(Difference("paid_amount", sign * money, paid))
            more = rest
        elif explicit and not less and abs(paid) < before + standing.reported:
            more = abs(paid) - before - standing.reported
    if more:
        found.differences.append(Difference("paid_amount", sign * money, sign * (money + more)))
    found.outstanding = sign * (unpaid - more)


def _unexplained(excess: int, reduced: int, unpaid: int) -> int:
    """Return how much was paid elsewhere, if a list counts `excess` more as paid than Tallyport has money for.

    Lists count credits as paid once they know of them, so `reduced` is deducted. A list whose excess is exactly the
    unpaid rest does not know of the credits yet.
    """
    return max(0, unpaid if excess == unpaid != reduced else min(unpaid, excess - reduced))
