"""What a customer's page says about the days ahead: what happens next, and how they pay."""

from flask import url_for
from markupsafe import Markup
from sqlalchemy import select
from sqlalchemy.orm import joinedload, selectinload

from backoffice import display
from backoffice.blueprint import may
from backoffice.customer_figures import in_a_row, standing_of, usable_instruments, way_to_pay
from backoffice.hold_badges import is_held
from backoffice.next_steps import MOST_STEPS, hold_in_words, steps_of_customer
from backoffice.records import NextStep, Place
from backoffice.views.accounts import ACCOUNT
from backoffice.views.entries import ENTRIES
from backoffice.views.invoices import INVOICES
from shared.access.users import Role
from shared.billing.invoices import InvoiceStatus
from shared.core.db import db
from shared.core.i18n import _
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.payments import EntryItem

_MOST_ENTRIES = 100


@ACCOUNT.next_step(10)
def _next(account: Account) -> list[NextStep]:
    unpaid = select(Entry).filter_by(account_id=account.id, status=EntryStatus.OPEN).order_by(Entry.due_date, Entry.id)
    unpaid = unpaid.options(selectinload(Entry.items).joinedload(EntryItem.payment), joinedload(Entry.entity))
    entries = db.session.scalars(unpaid.limit(_MOST_ENTRIES + 1)).all()
    holds = [hold for hold in account.holds if hold.stands_on(display.today())] if is_held(account.id) else []
    steps = [NextStep(hold_in_words(hold), "wait") for hold in holds]
    found = steps_of_customer(entries[:_MOST_ENTRIES])
    steps += found[:MOST_STEPS]
    if found[MOST_STEPS:] or entries[_MOST_ENTRIES:]:
        link = display.link(_("Open invoices"), INVOICES.url(account=account.id, status=InvoiceStatus.OPEN.value))
        steps.append(NextStep(_("More is open. Each invoice says what happens to it."), link=link))
    if not entries and (credit := standing_of(account).in_credit):
        text = _("Nothing is owed. %(amount)s stays on the account for the next invoice, unless you refund it.")
        steps.append(NextStep(text % {"amount": in_a_row(credit)}, "good"))
    return steps or [NextStep(_("Nothing is owed."), "good")]


@ACCOUNT.panel(10, Place.SIDE)
def _way_to_pay(account: Account) -> Markup:
    way, lack = way_to_pay(account)
    usable = usable_instruments(account)
    links = [display.link(_("Mandates and cards"), url_for("office.instruments", account=account.id))] if usable else []
    # The card that is charged is the way to pay, so it is named once.
    charged = next((instrument for instrument in usable if instrument.label == way), None)
    saved = Markup("<br>").join(display.record(other) or "" for other in usable if other is not charged)
    if may(Role.CLERK):
        links.insert(0, display.link(_("Change"), url_for("office.accounts_requests", record_id=account.id)))
    card = '<section class="card"><h2>{}</h2><p class="way">{}</p>{}<p class="links">{}</p></section>'
    return Markup(card).format(
        _("Way to pay"),
        display.two_lines(display.record(charged) or way, lack and display.late(lack)),
        saved,
        Markup().join(links),
    )


@ACCOUNT.panel(20, Place.FOLDED)
def _entries(account: Account) -> Markup:
    return ENTRIES.panel(_("Entries"), Entry.account_id == account.id, without=["Customer"], account=account.id)
