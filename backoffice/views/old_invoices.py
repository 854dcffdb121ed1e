"""Confirming that invoices which were long overdue when they arrived are still owed."""

from flask import flash, redirect, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from wtforms import HiddenField
from wtforms.validators import Regexp

from backoffice import display
from backoffice.blueprint import may, office, requires
from backoffice.forms import Form, form_page
from backoffice.panels import notice_panel
from backoffice.views.company import ENTITY
from backoffice.views.entries import ENTRIES
from shared.access.users import Role
from shared.collection.gate.old_entries import OLD, ask_for_confirmation, confirm_old_entries, unconfirmed
from shared.core.db import get
from shared.core.i18n import _
from shared.ledger.entities import BusinessEntity, find_entity


class ConfirmationForm(Form):
    up_to = HiddenField(validators=[Regexp(r"[0-9]{1,18}\Z")])


@office.route("/old-invoices", methods=["GET", "POST"])
@requires(Role.CLERK)
def old_invoices() -> ResponseReturnValue:
    entity = find_entity(request.args.get("entity"))
    old, preview = unconfirmed(entity), url_for("office.run_preview", entity=entity.slug)
    if not old.ids:
        ask_for_confirmation(entity.id)
        flash(_("No old invoices wait for a confirmation."), "info")
        return redirect(preview, 303)
    form = ConfirmationForm(up_to=str(old.ids[-1]))

    def confirm() -> ResponseReturnValue:
        count = confirm_old_entries(entity.id, int(form.up_to.data))
        flash(_("Old entries confirmed as still owed: %(count)s", count=count), "success")
        return redirect(preview, 303)

    explanation = _(
        "These entries were more than 90 days overdue when they arrived. First cancel or hold those that were paid "
        "elsewhere or given up. Once you confirm, schedules charge, debit or invite for the rest."
    )
    listed = ENTRIES.url(status="Open", type="Debit", until=(entity.today - OLD).isoformat())
    return form_page(
        form,
        _("Confirm old invoices"),
        confirm,
        submit=_("They are still owed"),
        cancel=url_for("office.tasks"),
        intro=Markup("{} {}").format(explanation, display.link(_("Show the long overdue entries"), listed)),
        figures=[
            (_("Entries"), display.number(len(old.ids))),
            (_("Customers"), display.number(old.customers)),
            *((_("Outstanding"), total) for total in old.sums),
        ],
    )


@ENTITY.panel(0)
def _waiting_for_confirmation(entity: BusinessEntity) -> Markup:
    if not (may(Role.CLERK) and (count := len(unconfirmed(entity).ids))):
        return Markup()
    card = Markup('<section class="card"><h2>{}</h2><p><a class="button primary" href="{}">{}</a></p></section>')
    title = _("Old entries that wait for a confirmation: %(count)s", count=display.number(count))
    return card.format(title, url_for("office.old_invoices", entity=entity.slug), _("Review and confirm"))


def old_entries_notice(entity_id: int) -> Markup:
    """Return a preview's notice that starting by hand also collects the old entries which schedules leave alone."""
    count = len(unconfirmed(get(BusinessEntity, entity_id)).ids)
    text = _(
        "Entries that were more than 90 days overdue when they arrived, and that nobody has confirmed: %(count)s. "
        "Schedules leave them alone, but starting by hand collects them.",
        count=display.number(count),
    )
    return notice_panel(count and text)
