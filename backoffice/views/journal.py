"""The journal."""

from flask import flash
from markupsafe import Markup
from sqlalchemy import false, func, or_, select

from backoffice import display
from backoffice.filters import Filter, choice_filter, date_filters, id_filter
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column
from backoffice.resources.accounting import POSTING_OPTIONS, debit_and_credit
from backoffice.totals import summed
from backoffice.views.entries import of_accounts_like
from shared.accounting.charts import NAMES, account_name
from shared.accounting.journal import update_journal
from shared.accounting.lines import text_of
from shared.accounting.postings import Posting, PostingKind, Purpose, Source
from shared.billing.invoices import Invoice
from shared.core.i18n import N_, _
from shared.ledger.payments import Channel

_CATCH_UP_SECONDS = 2


def catch_up() -> bool:
    """Let the journal post what is new, but only as long as a page can wait. Returns whether it is up to date."""
    return update_journal(seconds=_CATCH_UP_SECONDS)


def _side(posting: Posting, place: int) -> Markup:
    account = debit_and_credit(posting)[place]
    name = display.record(posting.account) if account.key.startswith("customer:") else account_name(account.key)
    return display.two_lines(account.number, name) if account.number else Markup("{}").format(name)


def _day(posting: Posting) -> object:
    if posting.occurred_on == posting.date:
        return posting.date
    return display.two_lines(display.day(posting.date), _("for %(day)s", day=display.day(posting.occurred_on)))


_SOURCES = {Source.BANK_ITEM: N_("Bank item"), Source.BALANCE_LINE: N_("Balance line")}


def _link(table: str, record_id: int | None, label: str) -> Markup | None:
    url = display.url_of(table, record_id) if record_id else None
    return display.link(f"{_(label)} #{record_id}", url) if url else None


def _records(posting: Posting) -> Markup:
    links = (
        display.record(posting.invoice or posting.entry),
        _link(Source.PAYMENT, posting.payment_id, N_("Payment")),
        _link(posting.source, posting.source_id, _SOURCES[posting.source]) if posting.source in _SOURCES else None,
    )
    return Markup(" · ").join(filter(None, links))


class JournalListing(Listing):
    def _page(self) -> str:
        if not catch_up():
            flash(_("The journal is still being brought up to date, so these figures are incomplete."), "info")
        return super()._page()


JOURNAL = JournalListing(
    "journal",
    N_("Journal"),
    Posting,
    [
        Column(N_("Date"), _day, Posting.date, plain=lambda posting: posting.date),
        Column(N_("Text"), text_of, Posting.kind),
        Column(N_("Refers to"), _records),
        Column(N_("Customer number"), lambda posting: posting.account and posting.account.number, download_only=True),
        Column(N_("Debit account"), lambda posting: _side(posting, 0), plain=lambda p: str(debit_and_credit(p)[0])),
        Column(N_("Credit account"), lambda posting: _side(posting, 1), plain=lambda p: str(debit_and_credit(p)[1])),
        Column(N_("Amount"), lambda posting: posting.money, func.abs(Posting.amount), figure=True),
    ],
    empty=N_("The journal follows the books by itself. The first invoice or payment makes a posting."),
    filters=[
        choice_filter("kind", N_("Type"), Posting.kind, PostingKind),
        Filter(
            "purpose",
            N_("Ledger account"),
            lambda value: (Posting.purpose == value) | (Posting.counter == value),
            options=lambda: [(purpose.value, _(NAMES[purpose])) for purpose in Purpose],
        ),
        choice_filter("channel", N_("Channel"), Posting.channel, Channel),
        Filter(
            "no_channel",
            N_("Channel"),
            lambda value: Posting.channel.is_(None) if value == "1" else false(),
            "hidden",
            in_words=lambda _value: "–",
        ),
        *date_filters(Posting.date),
        id_filter("entity", N_("Company"), Posting.entity_id),
        id_filter("account", N_("Customer"), Posting.account_id),
        id_filter("provider", N_("Provider"), Posting.provider_id),
        Filter(
            "kinds",
            N_("Type"),
            lambda kinds: Posting.kind.in_(kinds.split(",")),
            "hidden",
            in_words=lambda kinds: ", ".join(_(kind) for kind in PostingKind if kind in kinds.split(",")),
        ),
        Filter("currency", N_("Currency"), lambda value: Posting.currency == value, "hidden"),
    ],
    search=lambda text: or_(
        Posting.invoice_id.in_(select(Invoice.id).filter_by(number=text)), of_accounts_like(Posting.account_id, text)
    ),
    options=POSTING_OPTIONS,
    sorted_by="-0",
    totals=summed(Posting.currency, (N_("Change in receivables"), Posting.receivable)),
)
add_to_menu(Section.REPORTS, N_("Journal"), JOURNAL.endpoint, 70)
