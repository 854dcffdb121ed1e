"""Raising, withdrawing and waiving the charges of reminders."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from sqlalchemy import select
from sqlalchemy.orm import contains_eager, selectinload

from shared.billing.invoices import Invoice, locked_invoices
from shared.collection.gate.checking import objections
from shared.collection.gate.objections import Stop
from shared.core.audit import Action
from shared.core.db import db, get, next_ids
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.dunning.charge_kinds import Charge, ChargeKind
from shared.dunning.charge_review import lower_charge, review_claims
from shared.dunning.claims import Claim, claim_key, claims_of
from shared.dunning.interest import Period, total_of
from shared.dunning.records import Reminder
from shared.dunning.texts import short_date, wording
from shared.ledger.accounts import PaymentMethod
from shared.ledger.adjustments import lower_entry
from shared.ledger.books import Books, open_books
from shared.ledger.entities import FreedMoney
from shared.ledger.entries import Entry, EntryStatus, ReductionKind
from shared.ledger.opening import NewEntry, open_entries
from shared.messaging.mails import locale_of

CHARGE_TYPES = tuple(kind.value for kind in ChargeKind)
LUMP_SUM = 40_00  # in euro cents, from Directive 2011/7/EU

RAISED = Action("charge.raised", N_("%(kind)s of %(amount)s raised for %(invoice)s"))
WAIVED = Action("charge.waived", N_("%(kind)s of %(amount)s waived"))

_NOT_SENT = N_("Its reminder did not leave")
_FIRST_NUMBER = 900_000  # far from the usual invoice numbers, so that matching does not confuse the two


@dataclass(frozen=True)
class PlannedCharge:
    kind: ChargeKind
    key: str
    principal: Entry
    amount: int
    locale: str
    periods: Sequence[Period] = ()
    day: date | None = None  # of a fee's reminder

    @property
    def invoice_id(self) -> int | None:
        return self.principal.invoice_id

    @property
    def label(self) -> str:
        return _label(self, self.periods[-1].last_day if self.periods else self.day, self.locale)


def _label(charge: Charge | PlannedCharge, day: date | None, locale: str) -> str:
    """Return a charge's label for the customer.

    `day` is the last day of interest, or the day of a fee's reminder, which tells an invoice's fees apart.
    """
    name = "further_interest" if charge.amount < total_of(charge.periods) else charge.kind.name.lower()
    return wording(name, locale, InvoiceNumber=charge.principal.label, Date=short_date(day, locale) if day else "")


def charge_label(entry: Entry, locale: str) -> str:
    """What a charge's entry is called for the customer."""
    charge = db.session.scalar(select(Charge).filter_by(entry_id=entry.id))
    return _label(charge, charge.through or charge.date, locale) if charge else entry.title


def planned_charges(reminder: Reminder) -> list[PlannedCharge]:
    """What the reminder would raise if it left now, beyond what it has raised already. Nothing is changed."""
    if not _charges_anything(reminder):
        return []
    own = set(db.session.scalars(select(Charge.key).filter_by(reminder_id=reminder.id)))
    return [planned for planned in _plan(reminder, claims_of(_principals(reminder))) if planned.key not in own]


def raise_charges(books: Books, reminder: Reminder) -> None:
    """Raise the charges of a reminder that is about to leave.

    If it did not leave and is tried again, what still holds is kept and the rest is withdrawn.
    """
    books.lock([reminder.account_id])
    owed = [charge.principal for charge in _unpaid_charges(reminder)]
    own = _own_charges(reminder)
    if not (owed or own or _charges_anything(reminder)):
        return
    claims = claims_of([*_principals(reminder), *owed], books)
    review_claims(books, claims.values())
    wanted = {planned.key: planned for planned in _plan(reminder, claims)}
    for charge in own:
        again = wanted.get(charge.key or "")
        # Interest up to an earlier day is still true, and the next charge takes up the days since. What a user has
        # waived stays waived.
        grown = again and charge.kind is ChargeKind.INTEREST and again.amount > charge.amount
        if again and (grown or again.amount == charge.amount or not charge.entry.open_amount):
            charge.date = reminder.date
            books.entry(charge.entry_id).due_date = reminder.deadline
            del wanted[again.key]
        else:
            lower_charge(books, charge, 0, _NOT_SENT)
    db.session.flush()
    store_charges(list(wanted.values()), reminder.date, reminder.deadline, reminder.id)


def withdraw_charges(books: Books, reminder: Reminder) -> None:
    """Take back the charges of a reminder that never left. A later reminder may raise them."""
    books.lock([reminder.account_id])
    for charge in _own_charges(reminder):
        if books.entry(charge.entry_id).open_amount:
            lower_charge(books, charge, 0, _NOT_SENT)
    db.session.flush()


def open_charges(reminder: Reminder) -> list[Entry]:
    """The entries of the unpaid charges that a reminder may ask for: those of its own invoices, and of paid ones."""
    charges = [charge for charge in _unpaid_charges(reminder) if not charge.entry.expected_amount]
    if not charges:
        return []
    listed = {claim_key(entry) for entry in _principals(reminder)}
    others = [charge.principal for charge in charges if claim_key(charge.principal) not in listed]
    not_chased = {key for key, claim in claims_of(others).items() if claim.unpaid}
    entries = [charge.entry for charge in charges if claim_key(charge.principal) not in not_chased]
    stopped = objections(entries)
    return [entry for entry in entries if all(found.stop is Stop.PAUSED for found in stopped.get(entry.id, ()))]


def _unpaid_charges(reminder: Reminder) -> Sequence[Charge]:
    query = select(Charge).join(Charge.entry).options(contains_eager(Charge.entry), selectinload(Charge.principal))
    query = query.where(Entry.account_id == reminder.account_id, Entry.entity_id == reminder.entity_id)
    query = query.where(Entry.currency == reminder.currency, Entry.status == EntryStatus.OPEN)
    return db.session.scalars(query.order_by(Charge.id)).all()


def _own_charges(reminder: Reminder) -> Sequence[Charge]:
    query = select(Charge).where(Charge.reminder_id == reminder.id, Charge.key.is_not(None)).order_by(Charge.id)
    return db.session.scalars(query.execution_options(populate_existing=True)).all()


def _principals(reminder: Reminder) -> list[Entry]:
    return [line.entry for line in reminder.lines if not line.is_charge]


def _charges_anything(reminder: Reminder) -> bool:
    return bool(reminder.plan and any(step.fee or step.lump_sum or step.interest for step in reminder.plan.steps))


def _plan(reminder: Reminder, claims: dict[str, Claim]) -> list[PlannedCharge]:
    """Return all that the reminder should charge, including what it has charged already."""
    fees, others = [], dict[str, PlannedCharge]()
    for line in reminder.lines:
        step, entry = None if line.is_charge else reminder.step_of(line), line.entry
        if step is None or entry.due_date is None or entry.due_date >= reminder.date:
            continue
        claim = claims[claim_key(entry)]
        earlier = [charge for charge in claim.charges if charge.reminder_id != reminder.id]
        taken = {charge.key for charge in earlier}
        key = f"{claim.key} fee {line.level} {entry.due_date}"
        if step.fee and step.plan.currency == reminder.currency and key not in taken:
            fees.append(PlannedCharge(ChargeKind.FEE, key, entry, step.fee, reminder.locale, day=reminder.date))
        key = f"{claim.key} lump sum"
        if step.lump_sum and claim.is_business and reminder.currency == "EUR" and key not in taken:
            others.setdefault(key, PlannedCharge(ChargeKind.LUMP_SUM, key, entry, LUMP_SUM, reminder.locale))
        if step.interest:
            key = f"{claim.key} interest of reminder {reminder.id}"
            if interest := further_interest(claim, earlier, reminder.date, key, reminder.locale):
                others.setdefault(key, interest)
    # One letter costs one fee, however many invoices it lists.
    return [*sorted(fees, key=lambda fee: -fee.amount)[:1], *others.values()]


def further_interest(
    claim: Claim, earlier: Sequence[Charge], through: date, key: str, locale: str
) -> PlannedCharge | None:
    """The interest up to a day that the `earlier` charges do not cover."""
    periods = claim.periods(through)
    amount = total_of(periods) - sum(charge.amount for charge in earlier if charge.kind is ChargeKind.INTEREST)
    return PlannedCharge(ChargeKind.INTEREST, key, claim.lead, amount, locale, periods) if amount > 0 else None


def interest_so_far(claim: Claim) -> PlannedCharge | None:
    """The interest up to today, or up to the day of payment, that has not been charged."""
    entity, earlier = claim.table.entity, claim.interest_charges
    key = f"{claim.key} interest after {earlier[-1].id if earlier else 0}"
    return further_interest(claim, earlier, entity.today, key, locale_of(claim.lead.account, entity))


def store_charges(planned: Sequence[PlannedCharge], day: date, due: date, reminder_id: int | None = None) -> list[int]:
    """Make the charges and their entries, and return the charges' ids. The caller has locked the customer."""
    ids = list(next_ids(Charge, len(planned))) if planned else []
    entries = [
        NewEntry(
            entity_id=each.principal.entity_id,
            account_id=each.principal.account_id,
            amount=each.amount,
            currency=each.principal.currency,
            title=each.label,
            contact=each.principal.contact,
            statement_type=each.kind.value,
            statement_no=f"LC-{_FIRST_NUMBER + charge_id}",
            statement_date=day,
            due_date=due,
            payment_method=PaymentMethod.BANK_TRANSFER,  # neither the payment run nor a debit order takes these
            bank_account_id=each.principal.bank_account_id,
        )
        for each, charge_id in zip(planned, ids, strict=True)
    ]
    for each, charge_id, entry_id in zip(planned, ids, open_entries(entries) if entries else [], strict=True):
        charge = Charge(id=charge_id, entry_id=entry_id, kind=each.kind, key=each.key, amount=each.amount, date=day)
        charge.invoice_id, charge.principal_id, charge.reminder_id = each.invoice_id, each.principal.id, reminder_id
        charge.entity_id = each.principal.entity_id
        charge.calculation = [period.stored() for period in each.periods] or None
        charge.running = each.kind is ChargeKind.INTEREST and reminder_id is not None
        db.session.add(charge)
        RAISED.record(charge, kind=each.kind, amount=each.principal.money(each.amount), invoice=each.principal.label)
    db.session.flush()
    return ids


def claim_of_invoice(invoice: Invoice, books: Books | None = None) -> Claim | None:
    """The invoice as a claim. A draft, a credit note and a canceled invoice are none."""
    entries = [entry for entry in invoice.entries if entry.sign > 0 and entry.status is not EntryStatus.CANCELED]
    return next(iter(claims_of(entries[-1:], books).values()), None)


def charge_interest(invoice_id: int) -> int:
    """Raise the interest on an invoice that has not been charged yet, also if it is paid. Returns the charge's id."""
    with open_books() as books:
        (invoice,) = locked_invoices(books, [invoice_id])
        if claim := claim_of_invoice(invoice, books):
            review_claims(books, [claim])
        if claim is None or (interest := interest_so_far(claim)) is None:
            raise Conflict(_("No further interest is owed on this invoice."))
        today = books.today(invoice.entity_id)
        return store_charges([interest], today, today)[0]


def waive_charge(charge_id: int, reason: str | None = None) -> None:
    """Give up what is unpaid of a charge. It is not raised again."""
    with open_books() as books:
        entry = books.entry(get(Charge, charge_id).entry_id)
        charge = get(Charge, charge_id, lock=True)
        if not (size := entry.unpaid):
            raise Conflict(_("Nothing of %(entry)s is unpaid.", entry=entry.label))
        kind = ReductionKind.CREDIT if entry.assigned_amount else ReductionKind.CANCELLATION
        lower_entry(books, entry, size, kind, reason or N_("Waived"), FreedMoney.KEEP)
        charge.running = False
        WAIVED.record(charge, reason, kind=charge.kind, amount=entry.money(size))
