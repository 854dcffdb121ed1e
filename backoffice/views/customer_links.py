"""Sending, copying and revoking the link to a customer's own page."""

from flask import render_template
from flask.typing import ResponseReturnValue
from wtforms import SelectField, StringField

from backoffice.forms import Form
from backoffice.views.accounts import ACCOUNT
from shared.collection.customer_links import revoke_customer_links
from shared.core.i18n import N_, _, lazy
from shared.ledger.accounts import Account
from shared.selfservice.link_mails import copy_link, entities_dealing_with, send_link

_WHAT_IT_OPENS = N_(
    "For 30 days, the link opens all of this customer's invoices and payments without a password. Whoever has it can "
    "also pay with their saved card."
)


class WhichEntityForm(Form):
    entity = SelectField(lazy("Business entity"), coerce=int)
    only_entity_id = 0

    @property
    def entity_id(self) -> int:
        return self.only_entity_id or int(self.entity.data)


def _which_entity(account: Account) -> WhichEntityForm:
    form, entities = WhichEntityForm(), entities_dealing_with(account.id)
    form.entity.choices = [(entity.id, entity.company) for entity in entities]
    if len(entities) == 1:
        form.only_entity_id = entities[0].id
        del form["entity"]
    return form


class RevokeForm(Form):
    reason = StringField(lazy("Reason"))


@ACCOUNT.action(
    "send-link",
    N_("Send the customer link"),
    form=_which_entity,
    when=lambda account: account.email,
    intro=lambda account: f"{_('It is mailed to %(address)s.', address=account.email)} {_(_WHAT_IT_OPENS)}",
    submit=N_("Send"),
    order=60,
)
def send_customer_link(account: Account, form: WhichEntityForm) -> str:
    return _("The link is in the outbox for %(address)s.", address=send_link(account.id, form.entity_id))


@ACCOUNT.action(
    "copy-link",
    N_("Copy the customer link"),
    form=_which_entity,
    intro=lambda account: _(_WHAT_IT_OPENS),
    submit=N_("Show the link"),
    order=61,
)
def copy_customer_link(account: Account, form: WhichEntityForm) -> ResponseReturnValue:
    url, back = copy_link(account.id, form.entity_id), ACCOUNT.url(account.id)
    title = f"{_('Customer link')}: {account.name}"
    return render_template("office/secret.html", title=title, intro=_(_WHAT_IT_OPENS), secret=url, next=back), 200


@ACCOUNT.action(
    "revoke-links",
    N_("Revoke the customer links"),
    form=lambda account: RevokeForm(),
    intro=lambda account: _(
        "Every link to this customer's own page stops working. Payment links keep working, and a new customer link "
        "can be sent at any time."
    ),
    danger=True,
    order=-30,
)
def revoke_links_of_customer(account: Account, form: RevokeForm) -> str:
    revoke_customer_links(account.id, form.reason.data)
    return _("The links are revoked.")
