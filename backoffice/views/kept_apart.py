"""Keeping money on an account, or an open credit, from settling the customer's invoices by itself."""

from markupsafe import Markup

from backoffice.choice_fields import ReasonForm
from backoffice.panels import notice_panel
from backoffice.records import RecordPage
from backoffice.views.entries import ENTRY
from backoffice.views.payments import PAYMENT
from shared.billing.hold_operations import is_own_money
from shared.collection.own_money import is_kept_apart, keep_apart
from shared.core.i18n import N_, _
from shared.ledger.entries import Entry
from shared.ledger.payments import Payment


def _offer_on(page: RecordPage) -> None:
    @page.action(
        "keep-apart",
        N_("Keep apart"),
        form=lambda record: ReasonForm(),
        when=lambda record: is_own_money(record) and not is_kept_apart(record),
        intro=lambda record: _(
            "Before anything is collected, Tallyport settles it with the customer's own money. Keep this amount apart "
            "if it is a deposit, or is to be paid back. You can still use it by hand."
        ),
        order=60,
    )
    def keep(record: Payment | Entry, form: ReasonForm) -> None:
        keep_apart(record, True, form.reason.data)

    @page.action(
        "stop-keeping-apart", N_("Stop keeping apart"), when=lambda r: is_own_money(r) and is_kept_apart(r), order=60
    )
    def stop(record: Payment | Entry) -> None:
        keep_apart(record, False)

    @page.panel(0)
    def notice(record: Payment | Entry) -> Markup:
        is_marked = is_own_money(record) and is_kept_apart(record)
        return notice_panel(is_marked and _("Kept apart: it settles nothing by itself"))


_offer_on(PAYMENT)
_offer_on(ENTRY)
