"""Learning what a provider knows of a payment: by asking it or, where it cannot be asked, from a person."""

from wtforms import RadioField, StringField
from wtforms.validators import InputRequired, Length

from backoffice.forms import AmountField, Form, choices
from backoffice.views.payments import PAYMENT, PAYMENTS
from shared.access.users import Role
from shared.collection.lookups import ask_provider
from shared.collection.recorded_returns import ReturnEvent, record_return
from shared.collection.run.call_queue import cause_of
from shared.core.db import get
from shared.core.errors import Refusal
from shared.core.i18n import N_, _, lazy
from shared.ledger.payments import MOVED, Payment
from shared.providers.configuration import Provider
from shared.providers.gateway import Declined, NeverSent, Unknown


def _can_look_up(payment: Payment) -> bool | None:
    """Tell whether a payment's provider can be asked about it. Returns None if no provider has this payment."""
    if payment.provider_id and not payment.origin_id:
        return get(Provider, payment.provider_id).gateway.can_look_up
    return None


@PAYMENT.action("ask", N_("Ask the provider"), when=_can_look_up)
def ask(payment: Payment) -> str:
    outcome = ask_provider(payment.id)
    if isinstance(outcome, Declined | NeverSent | Unknown):
        raise Refusal(_(cause_of(outcome)))
    return _("The books hold what the provider reports.") if outcome.value else _("The provider has no record of it")


@PAYMENTS.bulk("ask", N_("Ask the provider"), outcome=N_("Asked about: %(count)s."), calls_out=True)
def ask_many(ids: list[int]) -> int:
    return len([ask(payment) for key in ids if _can_look_up(payment := get(Payment, key))])


class NewsForm(Form):
    news = RadioField(lazy("What does the provider show?"), [InputRequired()], choices=choices(ReturnEvent))
    provider_id = StringField(
        lazy("Provider's id"),
        [InputRequired(), Length(max=100)],
        description=lazy("Of the refund or the dispute. Copy it exactly, so that a late webhook is recognised."),
    )
    amount = AmountField(lazy("Amount"), [InputRequired()])
    reason = StringField(lazy("Where you saw it"), [InputRequired()])


@PAYMENT.action(
    "record-return",
    N_("Record a refund or chargeback"),
    Role.APPROVER,
    form=lambda payment: NewsForm(),
    when=lambda payment: payment.status in MOVED and _can_look_up(payment) is False,
    intro=lambda payment: _("For what happened at the provider, if its webhook never came. This moves no money."),
    submit=N_("Save"),
    order=90,
)
def record_news(payment: Payment, form: NewsForm) -> None:
    size = form.amount.minor(payment.currency) or 0
    record_return(payment.id, ReturnEvent(form.news.data), form.provider_id.data.strip(), size, form.reason.data)
