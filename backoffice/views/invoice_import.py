"""Importing invoices by upload."""

from backoffice.panels import Column
from backoffice.uploads import TableUpload
from backoffice.views.invoices import INVOICES
from shared.billing.importing import FIELDS, read_invoices, store_invoices
from shared.billing.intake import NewInvoice
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.jobs.work import Progress, Summary
from shared.ledger.entities import BusinessEntity


def _store(invoices: list[NewInvoice], entity: BusinessEntity, progress: Progress) -> Summary:
    result = store_invoices(invoices, entity, progress=progress)
    message = _("Invoices added: %(added)s. Known already: %(known)s.", added=result.added, known=result.known)
    return Summary(message, result.conflicts)


TableUpload(
    INVOICES,
    N_("Import invoices"),
    FIELDS,
    [
        Column(N_("Invoice"), lambda new: new.number),
        Column(N_("Customer number"), lambda new: new.customer.number),
        Column(N_("Customer name"), lambda new: new.customer.name),
        Column(N_("Date"), lambda new: new.date),
        Column(N_("Due"), lambda new: new.due_date),
        Column(N_("Amount"), lambda new: Money(new.amount, new.currency), figure=True),
    ],
    read_invoices,
    _store,
)
