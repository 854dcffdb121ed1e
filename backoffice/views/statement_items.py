"""Statement items: the list, and each item's page."""

from flask import redirect, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import case, or_, select
from sqlalchemy.orm import joinedload
from wtforms import BooleanField, StringField
from wtforms.validators import Length

from backoffice import display
from backoffice.background import in_background
from backoffice.filters import Filter, choice_filter, containing, date_filters
from backoffice.forms import Form
from backoffice.invoice_links import invoice_links
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, facts_panel, table_panel
from backoffice.records import RecordPage
from backoffice.totals import summed
from backoffice.views.payments import PAYMENT, payment_amount, payment_status
from backoffice.views.statements import STATEMENT, bank_account_filter
from shared.banking.matching import by_hand
from shared.banking.matching.reasons import MatchReason, in_words
from shared.banking.statements.records import ItemShare, ItemStatus, RepeatedItem, Statement, StatementItem
from shared.core.i18n import N_, _, lazy
from shared.core.money import Money
from shared.jobs.work import Handler, Summary
from shared.ledger.payments import Channel, Payment
from shared.ledger.refunds import Refund
from shared.ledger.return_reasons import explain

_TONES = {ItemStatus.OPEN: "wait", ItemStatus.ON_ACCOUNT: "busy", ItemStatus.RETURNED: "bad"}
_MOST_PAYMENTS = 25
_SHORT_TEXT = 60


def item_status(item: StatementItem) -> Markup:
    if item.status is ItemStatus.IGNORED and item.reasons == MatchReason.PROVIDER_PAYOUT.name:
        return display.badge(N_("Provider's payout"))
    return display.badge(item.status, _TONES.get(item.status))


def item_amount(item: StatementItem) -> Markup:
    return display.money(item.amount, item.currency)


def item_title(item: StatementItem) -> str:
    return item.name or _shortened(item.note) or f"#{item.id}"


def return_words(item: StatementItem) -> str | None:
    if not item.is_return and item.status is not ItemStatus.RETURNED:
        return None
    words = _(explain(item.return_reason, item.return_text))
    return f"{words} ({item.return_reason})" if item.return_reason and item.return_reason not in words else words


def _shortened(text: str | None) -> str | None:
    return text if text is None or len(text) <= _SHORT_TEXT else f"{text[:_SHORT_TEXT]}…"


def _shown_by(statement_id: int) -> object:
    seen = select(RepeatedItem.item_id).filter_by(statement_id=statement_id)
    return or_(StatementItem.statement_id == statement_id, StatementItem.id.in_(seen))


_TEXTS = (StatementItem.name, StatementItem.remittance, StatementItem.creditor_reference, StatementItem.note)
_IDS = (StatementItem.iban, StatementItem.bank_reference, StatementItem.end_to_end_id)

ITEMS = Listing(
    "statement-items",
    N_("Bank items"),
    StatementItem,
    [
        Column(N_("Date"), lambda item: item.booking_date, StatementItem.booking_date),
        Column(N_("Other party"), lambda item: item, lead=True),
        Column(
            N_("Remittance text"),
            lambda item: _shortened(item.remittance or item.creditor_reference),
            plain=lambda item: item.remittance or item.creditor_reference,
        ),
        Column(N_("Customer"), lambda item: item.account),
        Column(N_("Status"), item_status),
        Column(N_("Amount"), lambda item: Money(item.amount, item.currency), StatementItem.amount, figure=True),
    ],
    empty=N_("Every booking of an imported statement shows here."),
    filters=[
        choice_filter("status", N_("Status"), StatementItem.status, ItemStatus),
        bank_account_filter(StatementItem.bank_account_id),
        *date_filters(StatementItem.booking_date),
        Filter("statement", N_("Statement"), lambda key: _shown_by(int(key[:18])), "hidden"),
    ],
    search=containing(*_TEXTS, *_IDS),
    options=[joinedload(StatementItem.payment).joinedload(Payment.account)],
    totals=summed(
        StatementItem.currency,
        (N_("Money in"), case((StatementItem.amount > 0, StatementItem.amount))),
        (N_("Money out"), case((StatementItem.amount < 0, -StatementItem.amount))),
    ),
)
add_to_menu(Section.BANK, N_("Bank items"), ITEMS.endpoint, 20)


def _facts(item: StatementItem) -> Facts:
    instructed = Money(item.instructed_amount, item.instructed_currency or "") if item.instructed_amount else None
    sizes = [
        (_("Transaction amount"), item.transaction_amount),
        (_("Effective amount"), item.effective_amount),
        (_("Cumulated charges"), item.charges),
    ]
    return [
        (_("Statement"), item.statement),
        (_("Bank account"), item.bank_account),
        (_("Booking date"), item.booking_date),
        (_("Value date"), item.value_date),
        (_("Total amount"), Money(item.amount, item.currency)),
        (_("Instructed amount"), instructed),
        *((label, Money(size, item.currency)) for label, size in sizes if size),
        (
            _("Part of a booking of"),
            Money(item.booking_amount, item.currency) if item.booking_amount != item.amount else None,
        ),
        (_("Transactions"), item.transactions if item.transactions > 1 else None),
        (_("Bank reference"), item.bank_reference),
        (_("End-to-end id"), item.end_to_end_id),
        (_("Batch id"), item.batch_id),
        (_("Mandate reference"), item.mandate_reference),
        (_("The bank's code"), item.code),
    ]


def _figures(item: StatementItem) -> Facts:
    moved = (_("Received") if item.amount > 0 else _("Paid out"), Money(abs(item.amount), item.currency))
    return [moved, (_("Without charges"), item.money)] if item.effective_amount else [moved]


ITEM = RecordPage(
    ITEMS,
    N_("Bank item"),
    item_title,
    _facts,
    status=item_status,
    figures=_figures,
    milestones=lambda item: [(item.statement.created_at, _("Imported"))],
)


@ITEM.panel(5)
def _what_the_bank_says(item: StatementItem) -> Markup:
    facts = [
        (_("Other party"), item.name),
        (_("On behalf of"), item.ultimate_name),
        (_("IBAN"), display.iban(item.iban)),
        (_("Remittance text"), item.remittance),
        (_("Structured reference"), item.creditor_reference),
        (_("The bank's note"), item.note),
        (_("Return reason"), return_words(item)),
    ]
    return facts_panel(_("What the bank says"), facts)


@ITEM.panel(10)
def _matching(item: StatementItem) -> Markup:
    if item.reasons == MatchReason.PROVIDER_PAYOUT.name and not item.comment:
        return Markup()  # its status and its payout say it all
    reasons = Markup("<br>").join(in_words(item.reasons))
    facts = [
        (_("Matching result"), item.matching_result),
        (_("Why"), reasons),
        (_("May be the same as"), item.twin),
        (_("Comment"), item.comment),
        (_("Refund"), display.record_by_id(Refund, item.refund_id)),
    ]
    return facts_panel(_("Matching"), facts)


@ITEM.panel(20)
def _payments(item: StatementItem) -> Markup:
    def entries(payment: Payment) -> Markup:
        return invoice_links(part.entry for part in payment.items if part.assigned_amount)

    columns = [
        Column(N_("Payment"), lambda payment: payment),
        Column(N_("Customer"), lambda payment: payment.account),
        Column(N_("Invoice"), entries),
        Column(N_("Status"), payment_status),
        Column(N_("Amount"), payment_amount, figure=True),
    ]
    return table_panel(_("Payments"), columns, by_hand.payments_of(item, _MOST_PAYMENTS))


def _is_open(item: StatementItem) -> bool:
    return item.status is ItemStatus.OPEN


@ITEM.action("match", N_("Match it"), when=_is_open, primary=True)
def go_to_match(item: StatementItem) -> ResponseReturnValue:
    return redirect(url_for("office.reconcile_item", item_id=item.id), 303)


class IgnoreForm(Form):
    comment = StringField(lazy("Comment"), [Length(max=200)], description=lazy("Such as “bank fee” or “rent”."))
    always = BooleanField(
        lazy("Ignore such items from now on"),
        description=lazy("Adds a matching configuration for this IBAN, name or text."),
    )


def _ignore_form(item: StatementItem) -> Form:
    form = IgnoreForm()
    if by_hand.mark_of(item) is None:
        del form.always
    return form


@ITEM.action(
    "ignore",
    N_("Ignore"),
    form=_ignore_form,
    when=_is_open,
    intro=lambda item: _(
        "For money that is no customer's or supplier's. It stays on the statement and settles nothing."
    ),
)
def ignore(item: StatementItem, form: IgnoreForm) -> str:
    by_hand.ignore_item(item.id, form.comment.data, always=bool(form.data.get("always")))
    return _("Ignored.")


@ITEM.action("match-again", N_("Match automatically"), when=_is_open)
def match_again(item: StatementItem) -> str:
    return by_hand.match_again([item.id], not_twins=True).summary


@ITEM.action("undo", N_("Undo the match"), when=by_hand.can_be_undone)
def undo(item: StatementItem) -> str:
    by_hand.undo_match(item.id)
    return _("Undone.")


_MATCH_AGAIN = Handler(
    "match_again", N_("Match bank items"), lambda progress, ids: Summary(by_hand.match_again(ids).summary)
)


@ITEMS.together("match-again", N_("Match automatically"))
def match_many_again(ids: list[int]) -> ResponseReturnValue:
    return in_background(_MATCH_AGAIN, ITEMS.url_with(), ids=ids)


@ITEMS.bulk("ignore", N_("Ignore"), outcome=N_("Items ignored: %(count)s."))
def ignore_many(ids: list[int]) -> int:
    return by_hand.ignore_items(ids)


@STATEMENT.panel(10)
def _items_of_statement(statement: Statement) -> Markup:
    empty = _("This statement has no booked items.")
    return ITEMS.panel(_("Items"), _shown_by(statement.id), without=["Customer"], empty=empty, statement=statement.id)


@PAYMENT.panel(40)
def _items_of_payment(payment: Payment) -> Markup | None:
    if payment.channel not in (Channel.STATEMENT, Channel.DIRECT_DEBIT, Channel.CREDIT_TRANSFER):
        return None
    shared = select(ItemShare.item_id).filter_by(payment_id=payment.id)
    own = select(StatementItem.id).filter_by(payment_id=payment.id)
    return ITEMS.panel(_("On bank statements"), StatementItem.id.in_(own.union(shared)), without=["Customer"])
