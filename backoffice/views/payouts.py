"""Providers' payouts: the list, each payout's page, and fetching and uploading reports."""

from flask import url_for
from flask.typing import ResponseReturnValue
from flask_wtf.file import FileRequired, MultipleFileField
from markupsafe import Markup
from sqlalchemy import ColumnElement, case, func, select
from sqlalchemy.orm import joinedload
from wtforms import RadioField, StringField
from wtforms.validators import InputRequired, Length

from backoffice import bulk, display
from backoffice.background import in_background, once_in_background
from backoffice.blueprint import office, require_a_company, requires
from backoffice.filters import Filter, choice_filter, containing, date_filters, view_filter
from backoffice.forms import Form, form_page
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, table_panel
from backoffice.records import NextStep, RecordPage
from backoffice.remedies import Remedy, offer
from backoffice.totals import summed
from backoffice.uploads import AT_ONCE_BYTES
from backoffice.views.statement_items import ITEMS, item_title
from shared.access.users import Role
from shared.banking.statements.reading import refuse_larger
from shared.banking.statements.records import StatementItem
from shared.core.db import db, get
from shared.core.errors import Refusal
from shared.core.files import UPLOAD, StoredFile, store_file
from shared.core.i18n import N_, _, lazy, ngettext
from shared.core.money import Money, format_money
from shared.jobs.work import Handler, Progress, Summary
from shared.payouts import by_hand
from shared.payouts.bank import OVERDUE
from shared.payouts.fetching import payouts_job
from shared.payouts.importing import ReportImport, import_payout_report, providers_for, read_payout_report
from shared.payouts.overview import ITEM_WITHOUT_PAYOUT, UNTIED_PAYOUT
from shared.payouts.records import Payout
from shared.providers.balances import PayoutStatus
from shared.providers.configuration import all_providers

_PARTS = (
    ("gross", N_("Gross")),
    ("refunds", N_("Refunds")),
    ("chargebacks", N_("Chargebacks")),
    ("fees", N_("Fees")),
    ("other", N_("Other")),
)


def provider_filter(column: ColumnElement[int]) -> Filter:
    return Filter(
        "provider",
        N_("Provider"),
        lambda key: column == int(key[:18]),
        options=lambda: [(str(provider.id), provider.name) for provider in all_providers()],
    )


def payout_status(payout: Payout) -> Markup:
    if payout.status is PayoutStatus.FAILED:
        return display.badge(payout.status)
    if payout.is_tied:
        return display.badge(N_("Tied"), "good")
    if payout.explanation:
        return display.badge(N_("Explained"))
    if payout.difference:
        return display.badge(N_("Does not add up"), "bad")
    return display.badge(N_("Lines to come") if payout.item_id else N_("Not at the bank yet"), "wait")


def _part(payout: Payout, name: str) -> Money | None:
    amount = getattr(payout, name)
    return Money(amount, payout.currency) if amount else None


def _rest(payout: Payout) -> Money | None:
    """All parts but gross and fees in one figure, since the list has no room for a column each."""
    rest = sum(part or 0 for part in (payout.refunds, payout.chargebacks, payout.other))
    return Money(rest, payout.currency) if rest else None


def _part_column(name: str, label: str) -> Column:
    cell, sort = (lambda payout: _part(payout, name)), getattr(Payout, name)
    return Column(label, cell, sort, figure=True, wide_only=True, download_only=name not in ("gross", "fees"))


def _items_without_payout() -> str | None:
    if not (count := db.session.scalar(select(func.count()).where(ITEM_WITHOUT_PAYOUT))):
        return None
    sentence = ngettext(
        "%(num)s bank item comes from a provider, but belongs to no known payout.",
        "%(num)s bank items come from a provider, but belong to no known payout.",
        count,
    )
    return Markup("{} {}").format(sentence, display.link(_("Show"), ITEMS.url(payout="missing")))


PAYOUTS = Listing(
    "payouts",
    N_("Payouts"),
    Payout,
    [
        Column(N_("Date"), lambda payout: payout.date, Payout.date),
        Column(N_("Payout"), lambda payout: payout, lead=True),
        Column(N_("Reference"), lambda payout: payout.label, download_only=True),
        Column(
            N_("At the bank"),
            lambda payout: payout.item and display.record(payout.item, display.day(payout.item.booking_date)),
            plain=lambda payout: payout.item and payout.item.booking_date,
        ),
        Column(N_("Status"), payout_status),
        *(_part_column(name, label) for name, label in _PARTS),
        Column(N_("Refunds and other"), _rest, figure=True, wide_only=True, screen_only=True),
        Column(N_("Paid out"), lambda payout: payout.money, Payout.amount, figure=True),
    ],
    empty=N_("What Stripe, Mollie and Adyen pay out shows here, with the payments and fees behind it."),
    filters=[
        view_filter({"untied": (N_("Not tied up"), lambda: UNTIED_PAYOUT)}),
        provider_filter(Payout.provider_id.expression),
        choice_filter("status", N_("Status"), Payout.status, PayoutStatus),
        *date_filters(Payout.date),
    ],
    search=containing(Payout.reference, Payout.external_id),
    options=[joinedload(Payout.provider), joinedload(Payout.item)],
    views=[(N_("All"), {}), (N_("Not tied up"), {"view": "untied"})],
    sorted_by="-0",
    notice=_items_without_payout,
    notice_if_empty=True,
    totals=summed(
        Payout.currency,
        (N_("Gross"), Payout.gross),
        (N_("Refunds"), Payout.refunds),
        (N_("Chargebacks"), Payout.chargebacks),
        (N_("Fees"), Payout.fees),
        (N_("Paid out"), case((Payout.status != PayoutStatus.FAILED, Payout.amount))),
    ),
)
add_to_menu(Section.PAYMENTS, N_("Payouts"), PAYOUTS.endpoint, 40)


def _facts(payout: Payout) -> Facts:
    return [
        (_("Provider"), payout.provider),
        (_("Date"), payout.date),
        (_("Expected at the bank"), payout.arrives_on),
        (_("Status at the provider"), payout.status),
        (_("Reason"), payout.failure),
        (_("Reference"), payout.reference),
        (_("Provider's id"), display.breakable(payout.external_id)),
        (_("Explanation"), payout.explanation),
        (_("Business entity"), payout.entity),
    ]


def _figures(payout: Payout) -> Facts:
    known = () if payout.lines_net is None else _PARTS
    parts = [(label, getattr(payout, name)) for name, label in known if name != "other" or payout.other]
    parts += [(N_("Difference"), payout.difference)] if payout.difference else []
    return [(_(label), Money(amount, payout.currency)) for label, amount in (*parts, (N_("Net amount"), payout.amount))]


PAYOUT = RecordPage(
    PAYOUTS,
    N_("Payout"),
    lambda payout: f"{payout.provider.name}, {display.day(payout.date)}",
    _facts,
    status=payout_status,
    figures=_figures,
)


@PAYOUT.next_step()
def _what_is_left(payout: Payout) -> list[NextStep]:
    if payout.explanation:
        return []
    if payout.status is PayoutStatus.FAILED:
        steps = [NextStep(_("The provider puts the money back on our balance, and pays it out again later."))]
        gone = NextStep(_("It had arrived, and no bank statement shows yet that it was taken back."), "wait")
        return steps if payout.is_tied else [*steps, gone]
    steps = []
    if not payout.itemised:
        steps.append(NextStep(_("Somebody chose this amount at the provider, so no particular lines belong to it.")))
    elif payout.lines_net is None:
        steps.append(NextStep(_("The provider has not said yet which lines it contains."), "wait"))
    if payout.item_id is None:
        by_itself = _("It is tied to its bank item as soon as a statement shows that.")
        steps.append(NextStep(_("Choose its bank item by hand.") if payout.left_to_user else by_itself, "wait"))
    return steps


@PAYOUT.panel(10)
def _bank_items(payout: Payout) -> Markup:
    columns = [column for column in ITEMS.columns if column.label not in ("Customer", "Status")]
    return table_panel(_("At the bank"), columns, [item for item in (payout.item, payout.return_item) if item])


class ExplanationForm(Form):
    reason = StringField(lazy("Explanation"), [InputRequired(), Length(max=500)])


class ItemForm(Form):
    item = RadioField(lazy("Bank item"), [InputRequired()], coerce=int)
    reason = StringField(lazy("Reason"), [Length(max=500)], description=lazy("Needed if the amounts differ."))


def _described(item: StatementItem) -> str:
    parts = (display.day(item.booking_date), format_money(item.amount, item.currency), item_title(item))
    return " · ".join(filter(None, (*parts, (item.remittance or "")[:60])))


def _item_form(payout: Payout) -> Form:
    form = ItemForm()
    form.item.choices = [(item.id, _described(item)) for item in by_hand.items_like(payout)]
    if not form.item.choices:
        form.warning = N_("No open or ignored bank item of those days could be it. Import the bank's statement first.")
    return form


@PAYOUT.action(
    "tie",
    N_("Choose the bank item"),
    form=_item_form,
    when=by_hand.lacks_item,
    intro=lambda payout: _("These are open or ignored. If it was matched to a customer, undo that match first."),
    submit=N_("Save"),
)
def tie(payout: Payout, form: ItemForm) -> None:
    by_hand.tie_payout(payout.id, form.item.data, form.reason.data)


@PAYOUT.action(
    "explain",
    N_("Explain"),
    form=lambda payout: ExplanationForm(),
    when=lambda payout: not (payout.is_tied or payout.explanation),
    intro=lambda payout: _("It then no longer holds up the month's end. No amount changes."),
    submit=N_("Save"),
)
def explain(payout: Payout, form: ExplanationForm) -> None:
    by_hand.explain_payout(payout.id, form.reason.data)


@PAYOUT.action("reopen", N_("Withdraw the explanation"), when=lambda payout: payout.explanation)
def reopen(payout: Payout) -> None:
    by_hand.reopen_payout(payout.id)


@PAYOUT.action("untie", N_("Untie from the bank item"), when=lambda p: p.item_id or p.return_item_id, order=90)
def untie(payout: Payout) -> None:
    by_hand.untie_payout(payout.id)


@PAYOUTS.bulk("explain", N_("Explain"), form=ExplanationForm, outcome=N_("Explained: %(count)s."))
def explain_many(ids: list[int], form: ExplanationForm) -> int:
    return bulk.each(ids, Payout, UNTIED_PAYOUT, do=lambda payout: by_hand.explain_payout(payout.id, form.reason.data))


offer(
    OVERDUE, Remedy(N_("Choose the bank item"), "office.payouts_tie"), Remedy(N_("Explain"), "office.payouts_explain")
)

FETCH = Handler("fetch_payouts", N_("Fetch payouts and fees"), lambda progress: payouts_job())


@office.route("/payouts/fetch", methods=["GET", "POST"])
@requires(Role.CLERK)
def fetch_payouts() -> ResponseReturnValue:
    intro = _("Asks every provider what has moved on our balance and what it has paid out. This moves no money.")
    title, url = _(FETCH.title), PAYOUTS.url()
    return form_page(
        Form(), title, lambda: once_in_background(FETCH, url), submit=_("Fetch now"), cancel=url, intro=intro
    )


class ReportForm(Form):
    files = MultipleFileField(
        lazy("Files"), [FileRequired()], description=lazy("CSV or XLSX. You can choose several at once.")
    )


def _import(progress: Progress, file_ids: list[int]) -> Summary:
    total, problems = ReportImport("", {}), []
    for done, file_id in enumerate(file_ids, 1):
        stored = get(StoredFile, file_id)
        try:
            report = import_payout_report(stored.name, stored.content)
        except Refusal as refusal:
            problems += [f"{stored.name}: {line}" for line in str(refusal).splitlines()]
        else:
            report.tally.stored.add(total.tally.stored)
            total, problems = report, [*problems, *report.problems]
        progress(done, len(file_ids))
    return Summary(total.summary if total.pages else _("Nothing was imported."), problems)


_IMPORT = Handler("import_payouts", N_("Upload a report"), _import)


@office.route("/payouts/import", methods=["GET", "POST"])
@requires(Role.CLERK)
def import_payouts() -> ResponseReturnValue:
    require_a_company()
    form = ReportForm()

    def keep() -> ResponseReturnValue:
        files = [(file.filename, file.read()) for file in form.files.data]
        for name, content in files:
            try:
                refuse_larger(len(content))
                if len(content) * len(files) <= AT_ONCE_BYTES:
                    providers_for(read_payout_report(content))
            except Refusal as refusal:
                raise Refusal(f"{name}: {' '.join(str(refusal).splitlines()[:6])}") from None
        file_ids = [store_file(name, content, f"{UPLOAD} payouts").id for name, content in files]
        return in_background(_IMPORT, url_for(PAYOUTS.endpoint), file_ids=file_ids)

    intro = _(
        "For Adyen's Settlement details report, which you find in its Customer Area under Reports. Rows that are"
        " known already are passed over. Stripe and Mollie need no upload."
    )
    return form_page(form, _(_IMPORT.title), keep, submit=_("Import"), cancel=PAYOUTS.url(), intro=intro)


PAYOUTS.button(N_("Fetch now"), "office.fetch_payouts")
PAYOUTS.button(_IMPORT.title, "office.import_payouts")
