"""What charges are raised on: an invoice with all its entries, or an entry that has no invoice.

The history is read from the ledger as it stands today. A payment counts from its own date, however late it was booked.
A cancellation, a correction, a credit for the invoice and a new due date count from the start.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from zoneinfo import ZoneInfo

from sqlalchemy import or_, select
from sqlalchemy.orm import selectinload

from shared.banking.sepa.target import first_open_day
from shared.billing.invoices import Invoice
from shared.core.db import batches, db, get
from shared.dunning.charge_kinds import Charge, ChargeKind
from shared.dunning.interest import DAY, Owed, Period, periods_of
from shared.dunning.plans import Way
from shared.dunning.rates import RateTable, rate_table
from shared.dunning.records import IS_SENT, Reminder, ReminderLine
from shared.ledger.accounts import Account
from shared.ledger.books import Books
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus, EntryType, Reduction, ReductionKind
from shared.ledger.payments import EntryItem

_CLAIMS_AT_ONCE = 200


@dataclass
class Claim:
    lead: Entry  # any one of its entries
    table: RateTable
    is_business: bool
    entries: list[Entry] = field(default_factory=list)
    charges: list[Charge] = field(default_factory=list)  # those that have not lapsed, the oldest first
    reminded: list[tuple[date, date]] = field(default_factory=list)  # the day and deadline of each sent reminder
    # By entry id: set-offs and write-offs, which end a debt on their day as a payment does.
    ended: dict[int, list[tuple[date, int]]] = field(default_factory=lambda: defaultdict(list))
    is_written_off: bool = False

    @property
    def key(self) -> str:
        return claim_key(self.lead)

    @property
    def unpaid(self) -> int:
        return sum(entry.unpaid for entry in self.entries)

    @property
    def interest_charges(self) -> list[Charge]:
        return [charge for charge in self.charges if charge.kind is ChargeKind.INTEREST]

    def was_overdue_on(self, day: date, *, all_day: bool) -> bool:
        """Tell whether some of the claim was overdue at the start of a day, or with `all_day` still at its end."""
        debts = (debt for debt in self._debts(in_default=False) if debt.first_day <= day)
        return any(debt.bearing_on(day + DAY if all_day else day) for debt in debts)

    def periods(self, through: date) -> list[Period]:
        return periods_of(self._debts(in_default=True), self.table.rates(self.is_business), through)

    def _debts(self, *, in_default: bool) -> list[Owed]:
        debts = []
        for entry in self.entries:
            if entry.due_date and (first_day := self._default(entry.due_date) if in_default else entry.due_date + DAY):
                paid = [(item.payment.date, item.assigned_amount) for item in entry.items if item.assigned_amount]
                ended = self.ended.get(entry.id, [])
                paid += ended
                if in_default and not entry.unpaid and (end := self._promised_end(entry.due_date, paid)):
                    paid = [(min(day, end), size) for day, size in paid]
                debts.append(Owed(entry.open_amount + sum(size for _day, size in ended), first_day, paid))
        return debts

    def _promised_end(self, due: date, paid: Sequence[tuple[date, int]]) -> date | None:
        """The last day of interest on an entry that was paid off by a reminder's deadline.

        That reminder said that no further interest is charged then.
        """
        last = max((day for day, _size in paid), default=date.max)
        kept = max((day for day, deadline in self.reminded if due < day <= last <= deadline), default=date.min)
        return max((c.through for c in self.interest_charges if c.through and c.date <= kept), default=None)

    def _default(self, due: date) -> date | None:
        """The first day of default. A due date on a weekend or a TARGET holiday moves to the next working day."""
        first = first_open_day(due) + DAY
        if not self.table.needs_reminder(self.is_business):
            return first
        return min((max(first, day + DAY) for day, _deadline in self.reminded if day > due), default=None)


def claim_key(entry: Entry) -> str:
    return f"invoice {entry.invoice_id}" if entry.invoice_id else f"entry {entry.id}"


def charges_on(entries: Sequence[Entry]) -> list[Charge]:
    """The charges on the claims of these entries that have not lapsed, the oldest first."""
    found: dict[int, Charge] = {}
    for batch in batches(entries):
        of_invoices = Charge.invoice_id.in_({entry.invoice_id for entry in batch if entry.invoice_id})
        alone = Charge.principal_id.in_([entry.id for entry in batch if not entry.invoice_id])
        query = select(Charge).where(or_(of_invoices, alone), Charge.key.is_not(None))
        found |= {charge.id: charge for charge in db.session.scalars(query.execution_options(populate_existing=True))}
    return [found[key] for key in sorted(found)]


def entries_in(books: Books | None, ids: Iterable[int]) -> list[Entry]:
    """Load entries with their payments. Those that open books have changed may not be written yet, and come as is."""
    ids = list(ids)
    if books is None:
        query = select(Entry).options(selectinload(Entry.items).selectinload(EntryItem.payment))
        return [entry for batch in batches(ids) for entry in db.session.scalars(query.where(Entry.id.in_(batch)))]
    loaded = {entry.id: entry for entry in books.entries(key for key in ids if key not in books.changed_entries)}
    return [loaded.get(key) or books.changed_entries[key] for key in ids]


def claims_of(entries: Sequence[Entry], books: Books | None = None) -> dict[str, Claim]:
    """The claims to which these entries belong, by key. With `books`, their entries are locked and may be changed."""
    tables = {key: rate_table(get(BusinessEntity, key)) for key in {entry.entity_id for entry in entries}}
    claims: dict[str, Claim] = {}
    for leads in batches({claim_key(entry): entry for entry in entries}.values(), _CLAIMS_AT_ONCE):
        owners = Account.id.in_({lead.account_id for lead in leads})
        businesses = set(db.session.scalars(select(Account.id).where(owners, Account.is_business.is_(True))))
        some = {claim_key(e): Claim(e, tables[e.entity_id], e.account_id in businesses) for e in leads}
        _fill(some, books)
        claims |= some
    return claims


def _fill(claims: dict[str, Claim], books: Books | None) -> None:
    leads = [claim.lead for claim in claims.values()]
    siblings = select(Entry.id, Entry.invoice_id, Entry.account_id, Entry.currency).where(
        Entry.invoice_id.in_([lead.invoice_id for lead in leads if lead.invoice_id]), Entry.type == EntryType.DEBIT
    )
    # An invoice that was moved to another customer or currency is a new debt.
    wanted = {(lead.invoice_id, lead.account_id, lead.currency) for lead in leads}
    ids = {row.id for row in db.session.execute(siblings) if tuple(row[1:]) in wanted} | {lead.id for lead in leads}
    owner: dict[int, Claim] = {}
    for entry in entries_in(books, sorted(ids)):
        owner[entry.id] = claims[claim_key(entry)]
        if entry.status is not EntryStatus.CANCELED:
            owner[entry.id].entries.append(entry)
    for charge in charges_on(leads):
        if charge.principal_id in owner:
            owner[charge.principal_id].charges.append(charge)
    sent = select(ReminderLine.entry_id, Reminder.date, Reminder.deadline).join(ReminderLine.reminder)
    for entry_id, day, deadline in db.session.execute(
        sent.where(ReminderLine.entry_id.in_(ids), IS_SENT, Reminder.way != Way.TASK)
    ):
        owner[entry_id].reminded.append((day, deadline))
    _note_reductions(owner)


def _note_reductions(owner: dict[int, Claim]) -> None:
    query = (
        select(Reduction, Entry.statement_date, Invoice.credited_invoice_id)
        .outerjoin(Entry, Entry.id == Reduction.counter_entry_id)
        .outerjoin(Invoice, Invoice.id == Entry.invoice_id)
        .where(Reduction.entry_id.in_(owner), Reduction.payment_id.is_(None))
        .where(Reduction.kind.in_((ReductionKind.NETTING, ReductionKind.WRITE_OFF)))
    )
    for reduction, credit_date, credited_id in db.session.execute(query):
        claim = owner[reduction.entry_id]
        if credited_id is None or credited_id != claim.lead.invoice_id:
            day = credit_date or reduction.created_at.astimezone(ZoneInfo(claim.table.entity.timezone)).date()
            claim.ended[reduction.entry_id].append((day, -reduction.amount))
        claim.is_written_off |= reduction.kind is ReductionKind.WRITE_OFF
