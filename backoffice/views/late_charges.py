"""Fees and interest: their list, their calculation, and waiving them."""

from flask import render_template
from markupsafe import Markup
from sqlalchemy import func, or_, select
from sqlalchemy.orm import joinedload

from backoffice import display
from backoffice.blueprint import may
from backoffice.bulk import each
from backoffice.filters import Filter, choice_filter, containing, date_filters, view_filter
from backoffice.forms import Form
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, notice_panel, table_panel
from backoffice.records import RecordPage
from backoffice.totals import summed
from backoffice.views.accounts import ACCOUNT
from backoffice.views.entries import ENTRY, of_accounts_like
from backoffice.views.invoices import INVOICE
from shared.access.users import Role
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.core.db import Record, db
from shared.core.i18n import N_, _, current_locale
from shared.dunning.calculation import Calculation
from shared.dunning.charge_kinds import Charge, ChargeKind, ChargeStatus
from shared.dunning.charges import CHARGE_TYPES, charge_interest, claim_of_invoice, interest_so_far, waive_charge
from shared.dunning.interest import total_of
from shared.dunning.records import Reminder
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry, EntryStatus

_IS_OPEN = Entry.status == EntryStatus.OPEN


def _status(charge: Charge) -> Markup:
    return display.badge(charge.status)


def _waive_button(charge: Charge) -> Markup:
    if charge.status is not ChargeStatus.OPEN or not may(Role.CLERK):
        return Markup()
    return Markup(render_template("office/waive_button.html", charge=charge))


def _unbroken(record: Record) -> Markup:
    return Markup('<span class="figure">{}</span>').format(display.record(record))


_NUMBER = Column(N_("Number"), _unbroken, Charge.id, plain=lambda charge: charge.entry.label)
_KIND = Column(N_("Type"), lambda charge: charge.kind, Charge.kind)
_INVOICE = Column(N_("Invoice"), lambda c: _unbroken(c.invoice or c.principal), plain=lambda c: c.principal.label)
_DATE = Column(N_("Date"), lambda charge: charge.date, Charge.date)
_STATUS = Column(N_("Status"), _status)
_AMOUNT = Column(N_("Amount"), lambda c: c.entry.money(c.entry.initial_amount), Entry.initial_amount, figure=True)
_OUTSTANDING = Column(N_("Outstanding"), lambda charge: charge.entry.money(charge.entry.unpaid), figure=True)
_WAIVE = Column(N_("Next step"), _waive_button)

LATE_CHARGES = Listing(
    "late-charges",
    N_("Fees and interest"),
    Charge,
    [
        _NUMBER,
        Column(N_("Customer"), lambda c: c.entry.account),
        _INVOICE,
        _KIND,
        _DATE,
        _STATUS,
        _AMOUNT,
        _OUTSTANDING,
    ],
    empty=N_("Fees and interest show here once a step of a reminder plan charges them."),
    filters=[
        view_filter(
            {
                "open": (ChargeStatus.OPEN, lambda: _IS_OPEN),
                "paid": (ChargeStatus.PAID, lambda: ~_IS_OPEN & (Entry.assigned_amount > 0)),
                "waived": (ChargeStatus.WAIVED, lambda: (Entry.open_amount == 0) & Charge.key.is_not(None)),
                "lapsed": (ChargeStatus.LAPSED, lambda: Charge.key.is_(None)),
            }
        ),
        choice_filter("kind", N_("Type"), Charge.kind, ChargeKind),
        *date_filters(Charge.date),
        Filter(
            "account",
            N_("Customer"),
            lambda key: Entry.account_id == int(key[:18]),
            "hidden",
            in_words=lambda key: display.name_of(Account, int(key[:18])),
        ),
    ],
    search=lambda text: or_(
        containing(Entry.statement_no, Entry.title)(text), of_accounts_like(Entry.account_id, text)
    ),
    options=[
        joinedload(Charge.entry).joinedload(Entry.account),
        joinedload(Charge.invoice),
        joinedload(Charge.principal),
    ],
    joined=lambda query: query.join(Charge.entry),
    totals=summed(
        Entry.currency,
        (N_("Outstanding"), Entry.open_amount - Entry.assigned_amount),
        (N_("Paid"), func.abs(Entry.assigned_amount)),
    ),
)
add_to_menu(Section.REMINDERS, N_("Fees and interest"), LATE_CHARGES.endpoint, 40)


@LATE_CHARGES.bulk("waive", N_("Waive"), outcome=N_("Waived: %(count)s."))
def waive_many(ids: list[int]) -> int:
    return each(ids, Charge, Charge.entry.has(_IS_OPEN), do=lambda charge: waive_charge(charge.id))


def _facts(charge: Charge) -> Facts:
    return [
        (_("Customer"), charge.entry.account),
        (_("Invoice"), charge.invoice or charge.principal),
        (_("Type"), charge.kind),
        (_("Date"), charge.date),
        (_("Reminder"), display.record_by_id(Reminder, charge.reminder_id)),
        (_("Entry"), charge.entry),
    ]


LATE_CHARGE = RecordPage(
    LATE_CHARGES,
    N_("Fee or interest"),
    lambda charge: charge.entry.label,
    _facts,
    status=_status,
    subtitle=lambda charge: [charge.kind, charge.entry.account],
    figures=lambda charge: [(_(column.label), column.cell(charge)) for column in (_AMOUNT, _OUTSTANDING)],
)


@LATE_CHARGE.action("waive", N_("Waive"), when=lambda charge: charge.status is ChargeStatus.OPEN)
def waive(charge: Charge) -> str:
    waive_charge(charge.id)
    return _("Waived: %(count)s.", count=1)


def _calculation(calculation: Calculation, rest: str) -> Markup:
    """The lines of a calculation, and what remains of its sum after the earlier charges."""
    total, money = total_of(calculation.periods), calculation.principal.money
    sums = [(_("Interest, rounded"), money(total))]
    if calculation.asked < total:
        sums += [
            (_("Less what was charged before"), money(total - calculation.asked)),
            (rest, money(calculation.asked)),
        ]
    rows = calculation.rows(str(current_locale()))
    return Markup(render_template("office/interest_calculation.html", rows=rows, sums=sums))


@LATE_CHARGE.panel(10)
def _of_charge(charge: Charge) -> Markup | None:
    if not (charge.periods and charge.amount):
        return None
    return _calculation(Calculation(charge.principal, charge.periods, charge.amount), _("This charge"))


@INVOICE.panel(45)
def _of_invoice(invoice: Invoice) -> Markup:
    query = select(Charge).filter_by(invoice_id=invoice.id).options(joinedload(Charge.entry)).order_by(Charge.id)
    columns = [_NUMBER, _KIND, _DATE, _STATUS, _AMOUNT, _WAIVE]
    return table_panel(_("Fees and interest"), columns, db.session.scalars(query).all())


@ACCOUNT.panel(45)
def _of_customer(account: Account) -> Markup:
    own = Charge.entry_id.in_(select(Entry.id).where(Entry.account_id == account.id, _IS_OPEN))
    query = select(Charge).where(own).options(*LATE_CHARGES.options).order_by(Charge.id.desc()).limit(10)
    columns, more = [_NUMBER, _KIND, _INVOICE, _OUTSTANDING, _WAIVE], LATE_CHARGES.url(account=account.id)
    return table_panel(_("Unpaid fees and interest"), columns, db.session.scalars(query).all(), more=more)


@ENTRY.panel(1)
def _of_entry(entry: Entry) -> Markup | None:
    if entry.statement_type not in CHARGE_TYPES:
        return None
    charge = db.session.scalar(select(Charge).filter_by(entry_id=entry.id))
    return notice_panel(charge and display.record(charge, _("See why this was charged, or waive it.")))


def _was_late(invoice: Invoice) -> bool:
    if invoice.amount <= 0 or invoice.status not in (InvoiceStatus.OPEN, InvoiceStatus.PAID):
        return False
    today = display.today()
    return any(e.due_date and e.open_amount and e.due_date < (e.payment_date or today) for e in invoice.entries)


def _interest_so_far(invoice: Invoice) -> Markup:
    claim = claim_of_invoice(invoice)
    interest = interest_so_far(claim) if claim else None
    notices = [claim and claim.table.warning]
    if claim and claim.table.needs_reminder(claim.is_business) and not claim.reminded:
        notices.append(_("This customer pays interest only from the day after a reminder, and has had none."))
    if interest is None:
        return Markup().join(map(notice_panel, [*notices, _("No further interest is owed on this invoice.")]))
    lines = _calculation(Calculation(interest.principal, interest.periods, interest.amount), _("This charge"))
    return Markup().join(map(notice_panel, notices)) + lines


@INVOICE.action(
    "charge-interest",
    N_("Charge interest"),
    form=lambda invoice: Form(),
    when=_was_late,
    intro=_interest_so_far,
    order=85,
)
def raise_interest(invoice: Invoice, _form: Form) -> str:
    charge_interest(invoice.id)
    return _("The interest is raised. The customer sees it on their page and in their next reminder.")
