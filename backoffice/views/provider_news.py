"""Learning what a provider knows of a payment: by asking it or, where it cannot be asked, from a person."""

from wtforms import RadioField, StringField
from wtforms.validators import InputRequired, Length

from backoffice.forms import AmountField, Form, choices
from backoffice.views.payments import PAYMENT
from shared.access.users import Role
from shared.collection.recorded_returns import News, record_return
from shared.core.db import get
from shared.core.i18n import N_, _, lazy
from shared.ledger.payments import MOVED, Payment
from shared.providers.configuration import Provider


def _can_look_up(payment: Payment) -> bool | None:
    """None for a payment that no provider has."""
    if payment.provider_id and not payment.origin_id:
        return get(Provider, payment.provider_id).gateway.can_look_up
    return None


class NewsForm(Form):
    news = RadioField(lazy("What does the provider show?"), [InputRequired()], choices=choices(News))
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
    record_return(payment.id, News(form.news.data), form.provider_id.data.strip(), size, form.reason.data)
