"""Hand-overs to the accountant: the list, and each one's files."""

from io import BytesIO

from babel.numbers import format_decimal
from flask import Response, send_file, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy.orm import joinedload

from backoffice import display
from backoffice.background import once_in_background
from backoffice.blueprint import may, office, requires
from backoffice.filters import date_filters, id_filter
from backoffice.forms import Form
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, table_panel
from backoffice.records import RecordPage
from backoffice.views.journal import JOURNAL
from shared.access.users import Role
from shared.accounting.handing_over import FILES_AGAIN, current_files, download
from shared.accounting.records import HandOver, HandOverFile
from shared.core.i18n import N_, _, current_locale

HAND_OVERS = Listing(
    "hand-overs",
    N_("Hand-overs"),
    HandOver,
    [
        Column(N_("Period"), lambda hand_over: hand_over, HandOver.last_day),
        Column(N_("Company"), lambda hand_over: hand_over.entity.company),
        Column(N_("Number"), lambda hand_over: hand_over.number, HandOver.number),
        Column(N_("Created"), lambda hand_over: hand_over.created_at, HandOver.created_at),
        Column(N_("Postings"), lambda hand_over: display.number(hand_over.postings), figure=True),
    ],
    empty=N_("A hand-over closes a period, and gives your accountant its postings as a workbook and for DATEV."),
    filters=[*date_filters(HandOver.last_day), id_filter("entity", N_("Company"), HandOver.entity_id)],
    options=[joinedload(HandOver.entity)],
)
add_to_menu(Section.REPORTS, N_("Hand-overs"), HAND_OVERS.endpoint, 80)
HAND_OVERS.button(N_("Next hand-over"), "office.new_hand_over")
HAND_OVERS.button(N_("Accounting settings"), "office.accounting_settings")


def _facts(hand_over: HandOver) -> Facts:
    days = {"from": hand_over.first_day, "until": hand_over.last_day}
    return [
        (_("Company"), hand_over.entity.company),
        (_("Number"), hand_over.number),
        (_("Postings"), display.number(hand_over.postings)),
        (_("Journal"), display.link(_("Show this period"), JOURNAL.url(entity=hand_over.entity_id, **days))),
        (_("Created by"), display.actor(hand_over.created_by)),
    ]


HAND_OVER = RecordPage(
    HAND_OVERS,
    N_("Hand-over"),
    lambda hand_over: f"{display.day(hand_over.first_day)} – {display.day(hand_over.last_day)}",
    _facts,
)

_CONTENTS = {
    "journal_": N_("Workbook with postings, totals and open items"),
    "EXTF_Buchungsstapel": N_("DATEV booking batch"),
    "EXTF_Debitoren": N_("DATEV debtors and creditors"),
    "documents_": N_("The invoices as PDFs"),
}


def _name(file: HandOverFile) -> object:
    url = url_for("office.hand_over_file", record_id=file.id)
    return display.link(file.file.name, url) if may(Role.CLERK) else file.file.name


def _size(file: HandOverFile) -> str:
    return f"{format_decimal(-(-file.size // 1000), locale=current_locale())} kB"


_FILES = [
    Column(N_("File"), _name),
    Column(
        N_("Content"), lambda f: next(_(text) for start, text in _CONTENTS.items() if f.file.name.startswith(start))
    ),
    Column(N_("Size"), _size, figure=True),
]


@HAND_OVER.panel()
def _files(hand_over: HandOver) -> Markup:
    current = current_files(hand_over)
    panels = table_panel(_("Files"), _FILES, current)
    if any(file.file.name.startswith("EXTF_") for file in current):
        advice = _(
            "Pass DATEV's files on as they are, because saving one in Excel breaks it. Import the debtors first, and "
            "each batch only once: DATEV does not notice a repeat."
        )
        panels += Markup('<p class="muted">{}</p>').format(advice)
    return panels + table_panel(_("Earlier files"), _FILES, [file for file in hand_over.files if file not in current])


@HAND_OVER.action(
    "files",
    N_("Make the files again"),
    form=lambda hand_over: Form(),
    intro=lambda hand_over: _(
        "Use this after correcting account numbers or DATEV's numbers. The period and its postings stay the same, and "
        "the earlier files are kept. Your accountant must book only one of the two sets."
    ),
)
def files_again(hand_over: HandOver, _form: Form) -> ResponseReturnValue:
    return once_in_background(FILES_AGAIN, HAND_OVER.url(hand_over.id), hand_over_id=hand_over.id)


@office.get("/hand-overs/files/<int:record_id>")
@requires(Role.CLERK)
def hand_over_file(record_id: int) -> Response:
    file, content = download(record_id)
    response = send_file(BytesIO(content), file.content_type, as_attachment=True, download_name=file.name)
    response.headers["Cache-Control"] = "no-store"
    return response
