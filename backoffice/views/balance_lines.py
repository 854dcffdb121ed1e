"""The lines of our balances at the providers: the list, each line's page, and what a clerk decides about one."""

from collections.abc import Iterator
from datetime import datetime

from markupsafe import Markup
from sqlalchemy import func, select
from sqlalchemy.orm import joinedload
from wtforms import RadioField, StringField
from wtforms.validators import InputRequired, Length

from backoffice import bulk, display
from backoffice.filters import choice_filter, containing, date_filters, id_filter
from backoffice.forms import Form
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts
from backoffice.records import NextStep, RecordPage
from backoffice.remedies import Remedy, offer
from backoffice.totals import summed
from backoffice.views.payouts import PAYOUT, ExplanationForm, provider_filter
from shared.access.users import Role
from shared.core.db import db
from shared.core.i18n import N_, _, lazy, ngettext
from shared.core.money import format_money
from shared.ledger.payments import Payment
from shared.payouts import by_hand
from shared.payouts.records import BalanceLine, LineProblem, LineStatus, Payout
from shared.payouts.tying import NOT_BOOKED, NOT_TIED, can_be_booked
from shared.providers.balances import LineKind

_TONES = {LineStatus.TIED: "good", LineStatus.OPEN: "bad", LineStatus.UNDER_WAY: "wait", LineStatus.NEW: "wait"}
_STANDING = {
    LineStatus.NEW: N_("It is compared with the books at the next fetch."),
    LineStatus.UNDER_WAY: N_("The provider has moved the balance ahead of the result. It is tied once that is known."),
    LineStatus.FOREIGN: N_(
        "Tallyport did not take this payment, so another system uses the same account. Nothing needs to be done,"
        " unless it is a customer's payment that was recorded by hand."
    ),
}


def line_status(line: BalanceLine) -> Markup:
    return display.badge(line.status, _TONES.get(line.status))


def _whose(line: BalanceLine) -> object:
    if line.payment:
        return display.record(line.payment, line.payment.account.name if line.payment.account else None)
    return (line.description or line.reference or "")[:50]


AMOUNTS = [
    Column(N_("Gross"), lambda line: line.money(line.gross) if line.gross else None, BalanceLine.gross, figure=True),
    Column(N_("Fee"), lambda line: line.money(line.fee) if line.fee else None, BalanceLine.fee, figure=True),
    Column(N_("Net amount"), lambda line: line.money(line.net), BalanceLine.net, figure=True),
]
DATE = Column(N_("Date"), lambda line: line.date, BalanceLine.date)
KIND = Column(N_("Type"), lambda line: display.record(line, _(line.kind)), plain=lambda line: line.kind, lead=True)

LINES = Listing(
    "balance-lines",
    N_("Balance lines"),
    BalanceLine,
    [
        DATE,
        KIND,
        Column(N_("Provider"), lambda line: line.provider.name),
        Column(N_("Belongs to"), _whose),
        Column(N_("Provider's id"), lambda line: line.source_id or line.provider_payment_id, download_only=True),
        Column(N_("Status"), line_status),
        *AMOUNTS,
    ],
    empty=N_("Every payment, refund, fee and payout on our balance at a provider shows here, once it is fetched."),
    about=N_("What moved on our balances at the providers, as they report it."),
    filters=[
        choice_filter("status", N_("Status"), BalanceLine.status, LineStatus),
        choice_filter("kind", N_("Type"), BalanceLine.kind, LineKind),
        provider_filter(BalanceLine.provider_id.expression),
        *date_filters(BalanceLine.date),
        id_filter("payout", N_("Payout"), BalanceLine.payout_id),
    ],
    search=containing(
        BalanceLine.provider_payment_id, BalanceLine.source_id, BalanceLine.reference, BalanceLine.description
    ),
    options=[joinedload(BalanceLine.provider), joinedload(BalanceLine.payment).joinedload(Payment.account)],
    views=[
        (N_("All"), {}),
        *((status.value, {"status": status.value}) for status in (LineStatus.OPEN, LineStatus.FOREIGN)),
    ],
    sorted_by="-0",
    totals=summed(BalanceLine.currency, (N_("Fees"), BalanceLine.fee), (N_("Net amount"), BalanceLine.net)),
)
add_to_menu(
    Section.PAYMENTS,
    N_("Balance lines"),
    LINES.endpoint,
    45,
    waiting=lambda: select(BalanceLine.id).filter_by(status=LineStatus.OPEN),
    minor=True,
)


def _facts(line: BalanceLine) -> Facts:
    return [
        (_("Provider"), line.provider),
        (_("Date"), line.occurred_at),
        (_("Customer"), line.payment and line.payment.account),
        (_("Payment"), line.payment),
        (_("Refund"), line.refund),
        (_("Payout"), line.payout),
        (_("Description"), line.description),
        (_("The provider's type"), line.type),
        (_("Provider's id of the payment"), line.provider_payment_id),
        (_("Provider's id"), display.breakable(line.source_id or line.external_id)),
        (_("Reference"), line.reference),
        (_("Explanation"), line.explanation),
    ]


def _figures(line: BalanceLine) -> Facts:
    converted = [(_("In the buyer's currency"), line.original)] if line.original_currency else []
    amounts = ((_("Gross"), line.gross), (_("Fee"), line.fee), (_("Net amount"), line.net))
    return [*converted, *((label, line.money(amount)) for label, amount in amounts)]


def _milestones(line: BalanceLine) -> Iterator[tuple[datetime, str]]:
    yield line.created_at, _("Reported by %(name)s", name=line.provider.name)


LINE = RecordPage(
    LINES,
    N_("Balance line"),
    lambda line: f"{_(line.kind)}, {line.provider.name}, {display.day(line.date)}",
    _facts,
    status=line_status,
    figures=_figures,
    milestones=_milestones,
)


@LINE.next_step()
def _standing(line: BalanceLine) -> NextStep | None:
    return NextStep(_(_STANDING[line.status])) if line.status in _STANDING else None


class BookingForm(Form):
    reason = StringField(lazy("Reason"), [Length(max=200)], description=lazy("If the provider's dashboard gives one."))


def _what_is_booked(line: BalanceLine) -> Markup:
    what = _("%(kind)s of %(amount)s", kind=_(line.kind), amount=format_money(*line.original))
    owner = [display.record(record) for record in (line.payment, line.payment and line.payment.account) if record]
    if line.problem is LineProblem.UNKNOWN_PAYMENT:
        effect = _("The books have lost this payment. Booking it pauses Tallyport, because more may be missing.")
    else:
        effect = _("This moves no money. If the webhook comes after all, nothing is booked twice.")
    named = Markup(" · ").join(filter(None, (what, *owner, line.source_id or line.provider_payment_id)))
    return Markup("<p><strong>{}</strong></p><p>{}</p>").format(named, effect)


@LINE.action(
    "book",
    N_("Book it"),
    Role.APPROVER,
    form=lambda line: BookingForm(),
    when=can_be_booked,
    intro=_what_is_booked,
    primary=True,
)
def book(line: BalanceLine, form: BookingForm) -> str:
    by_hand.book_line(line.id, form.reason.data or None)
    return _("Booked.")


class PaymentForm(Form):
    payment = RadioField(lazy("Payment"), [InputRequired()], coerce=int)
    reason = StringField(lazy("Reason"), [Length(max=500)])


def _payment_form(line: BalanceLine) -> Form:
    def described(payment: Payment) -> str:
        name = payment.account.name if payment.account else None
        return " · ".join(filter(None, (display.day(payment.date), name, _(payment.channel), payment.description)))

    form = PaymentForm()
    form.payment.choices = [(payment.id, described(payment)) for payment in by_hand.payments_like(line)]
    return form


@LINE.action(
    "tie",
    N_("Choose the payment"),
    form=_payment_form,
    when=lambda line: by_hand.can_be_tied(line) and by_hand.payments_like(line, 1),
    submit=N_("Save"),
)
def tie(line: BalanceLine, form: PaymentForm) -> None:
    by_hand.tie_line(line.id, form.payment.data, form.reason.data)


@LINE.action(
    "explain",
    N_("Explain"),
    form=lambda line: ExplanationForm(),
    when=by_hand.can_be_explained,
    intro=lambda line: _("It then no longer holds up the month's end. No amount changes."),
    submit=N_("Save"),
)
def explain(line: BalanceLine, form: ExplanationForm) -> None:
    by_hand.explain_line(line.id, form.reason.data)


@LINE.action("reopen", N_("Undo the decision"), when=lambda line: line.by_hand or line.explanation)
def reopen(line: BalanceLine) -> None:
    by_hand.reopen_line(line.id)


@LINES.bulk("explain", N_("Explain"), form=ExplanationForm, outcome=N_("Explained: %(count)s."))
def explain_many(ids: list[int], form: ExplanationForm) -> int:
    unexplained = BalanceLine.status.in_(by_hand.EXPLAINABLE)
    return bulk.each(ids, BalanceLine, unexplained, do=lambda line: by_hand.explain_line(line.id, form.reason.data))


offer(NOT_BOOKED, Remedy(NOT_BOOKED.remedy, "office.balance_lines_book"))
offer(
    NOT_TIED,
    Remedy(N_("Show"), "office.balance_lines_record"),
    Remedy(N_("Explain"), "office.balance_lines_explain"),
)


@PAYOUT.next_step(60)
def _open_lines_of_payout(payout: Payout) -> NextStep | None:
    open_lines = select(func.count(BalanceLine.id)).filter_by(payout_id=payout.id, status=LineStatus.OPEN)
    if not (count := db.session.scalar(open_lines)):
        return None
    text = ngettext("%(num)s of its lines does not tie.", "%(num)s of its lines do not tie.", count)
    return NextStep(text, "bad", display.link(_("Show"), LINES.url(payout=payout.id, status=LineStatus.OPEN)))


@PAYOUT.panel(20)
def _lines_of_payout(payout: Payout) -> Markup:
    return LINES.panel(_("Lines"), BalanceLine.payout_id == payout.id, without=["Provider"], payout=payout.id)
