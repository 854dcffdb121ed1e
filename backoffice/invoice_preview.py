"""The parts of the page that says what an import of invoices will do."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

from markupsafe import Markup

from backoffice import display
from backoffice.panels import Column, table_panel
from backoffice.views.invoice_changes import old_and_new
from shared.billing.changes.differences import Comparison
from shared.billing.collection_forecast import ForecastGroup, outlook
from shared.billing.customers import CustomerQuestion
from shared.billing.import_report import ImportReport
from shared.core.i18n import N_, _, ngettext
from shared.core.money import Money
from shared.ledger.accounts import Customer
from shared.ledger.entities import BusinessEntity

FIRST_NEW = 8
MOST_ROWS = 100


def preview_of(entity: BusinessEntity, report: ImportReport) -> dict[str, Any]:
    """The template's values. They can be stored as JSON, since a large file is worked out in the background."""
    applied, held = report.applied, report.held
    paid = [found for found in applied if found.paid_elsewhere]
    changed = [found for found in applied if not found.paid_elsewhere]
    others = [found for found in report.changed if not report.is_applied(found) and not found.bears_on_collection]
    counts = {
        _("New"): len(report.new),
        _("Changed"): len(changed),
        _("Paid elsewhere"): len(paid),
        _("Unchanged"): report.known - len(report.changed),
        _("Held"): len(held) + len(report.to_review),
        _("Missing"): len(report.missing),
        _("Likely duplicates"): len(report.duplicates),
        _("Left out"): len(report.left_out),
    }
    panels = [
        _panel(_("What will be charged or mailed"), _PROSPECT, outlook(entity, report), counted=False),
        _differences(_("Changed"), changed),
        _differences(_("Paid elsewhere"), paid),
        _differences(_("Changed, and held until you decide"), held),
        _differences(_("Other differences, which are not applied"), others),
        _panel(_("Missing from the list, and held"), _MISSING, report.missing),
        _panel(_("Likely duplicates, held while unpaid"), _DUPLICATE, list(report.duplicates.items())),
        _panel(_("Held until you have reviewed them"), _TO_REVIEW, report.to_review),
        _customers(report),
        _differences(_("The file is behind Tallyport, so these stay as they are"), report.behind, behind=True),
        _panel(_("New invoices"), _NEW, report.new, most=FIRST_NEW),
        _panel(_("Left out"), _LEFT_OUT, report.left_out),
    ]
    owed = [(_("Owed on these invoices"), _sums(report.owed))] if report.owed else []
    return {
        "count": len(report.file.invoices),
        "figures": owed + [(label, display.number(count)) for label, count in counts.items() if count],
        "panels": [panel for panel in panels if panel],
        "notes": _notes(entity, report),
        "warnings": [text for text in report.warnings if text not in {d.message for d in report.file.doubts}][
            :MOST_ROWS
        ],
        "questions": list(map(_question, report.questions[:MOST_ROWS])),
        "has_changes": bool(report.changed or report.customers),
    }


def _notes(entity: BusinessEntity, report: ImportReport) -> list[str]:
    notes = []
    if count := report.defaulted_due_dates:
        text = ngettext(
            "%(num)s invoice has no due date. It is due %(days)s days after its date, as set for the company.",
            "%(num)s invoices have no due date. They are due %(days)s days after their dates, as set for the company.",
            count,
            days=entity.payment_days,
        )
        notes.append(text)
    if count := len(report.new_customers):
        notes.append(_("New customers who have no number and get one from Tallyport: %(count)s.", count=count))
    if count := report.pdf_count:
        notes.append(_("PDFs that will be attached: %(count)s.", count=count))
    if report.file.unused_columns:
        notes.append(_("Columns that are not used: %(columns)s.", columns=", ".join(report.file.unused_columns)))
    return notes


def _sums(totals: Mapping[str, int]) -> Markup:
    return Markup(" · ").join(display.money(total, currency) for currency, total in totals.items())


def _panel(
    title: str, columns: Sequence[Column], rows: Sequence[Any], *, most: int = MOST_ROWS, counted: bool = True
) -> Markup:
    if counted and len(rows) > most:
        title = _(
            "%(title)s: the first %(shown)s of %(count)s", title=title, shown=most, count=display.number(len(rows))
        )
    return table_panel(title, columns, rows[:most])


def _table(title: str, first: str, rows: list[tuple[Any, ...]]) -> Markup:
    labels = (first, N_("What differs"), N_("In Tallyport"), N_("In the file"))
    return _panel(title, [Column(label, itemgetter(place)) for place, label in enumerate(labels)], rows)


def _differences(title: str, compared: Sequence[Comparison], *, behind: bool = False) -> Markup:
    def name(found: Comparison) -> Markup:
        link = display.link(found.known.number, display.url_of("invoices", found.known.id) or "")
        return link + " " + display.badge(N_("A payment is under way"), "wait") if found.under_way else link

    rows = [
        (name(found) if place < MOST_ROWS else "", *old_and_new(difference, found.known.currency))
        for place, found in enumerate(compared)
        for difference in (found.behind if behind else found.differences)
    ]
    return _table(title, N_("Invoice"), rows)


def _customers(report: ImportReport) -> Markup:
    rows = [(f"{c.name} ({c.number})", *old_and_new(one, "")) for c in report.customers for one in c.differences]
    title = _("Changes to customers") if report.update else _("Changes to customers, which are not applied")
    return _table(title, N_("Customer"), rows)


def _question(question: CustomerQuestion) -> dict[str, Any]:
    def about(customer: Customer) -> str:
        parts = (customer.name, customer.number, customer.email, customer.postal_code, customer.city, customer.vat_id)
        return " · ".join(filter(None, parts))

    label = _("Who is “%(name)s” of invoice %(number)s?", name=about(question.customer), number=question.invoices[0])
    return {"key": question.key, "label": label, "options": [(c.number, about(c)) for c in question.candidates]}


def _when(prospect: ForecastGroup) -> str:
    if prospect.by_hand:
        return _("When you start it: the schedule is off")
    return " – ".join(map(display.day, prospect.days)) or _("Nothing happens by itself")


_PROSPECT = [
    Column(N_("What happens"), lambda prospect: prospect.words),
    Column(N_("When"), _when),
    Column(N_("Invoices"), lambda prospect: display.number(prospect.count), figure=True),
    Column(N_("Amount"), lambda prospect: _sums(prospect.sums), figure=True),
]
_NEW = [
    Column(N_("Invoice"), lambda new: new.number),
    Column(N_("Customer number"), lambda new: new.customer.number),
    Column(N_("Customer name"), lambda new: new.customer.name),
    Column(N_("Date"), lambda new: new.date),
    Column(N_("Due"), lambda new: new.due_date),
    Column(N_("Amount"), lambda new: Money(new.amount, new.currency), figure=True),
    Column(N_("Outstanding"), lambda new: Money(new.outstanding, new.currency), figure=True),
]
_MISSING = [
    Column(N_("Invoice"), lambda row: display.link(row.number, display.url_of("invoices", row.id) or "")),
    Column(N_("Customer name"), lambda row: row.customer_name),
    Column(N_("Outstanding"), lambda row: Money(row.outstanding, row.currency), figure=True),
]
_DUPLICATE = [
    Column(N_("Invoice"), lambda pair: pair[0]),
    Column(N_("Looks like"), lambda pair: pair[1].number),
    Column(N_("Business entity"), lambda pair: pair[1].company),
]
_TO_REVIEW = [Column(N_("Invoice"), lambda new: new.number), Column(N_("Reason"), lambda new: _(new.arrival_hold.text))]
_LEFT_OUT = [
    Column(N_("Invoice"), lambda row: row.number),
    Column(N_("Where"), lambda row: row.file or _("Row %(row)s", row=row.row)),
    Column(N_("Reason"), lambda row: row.reason),
]
