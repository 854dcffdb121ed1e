"""The list of customers, and the frame of a customer's page."""

from collections.abc import Iterable
from typing import Any

from babel import Locale
from markupsafe import Markup
from sqlalchemy import Select, exists, select
from sqlalchemy.orm import aliased

from backoffice import display
from backoffice.customer_figures import (
    METHODS,
    USUAL_METHOD,
    ByRank,
    for_download,
    in_a_row,
    main_currency,
    ranked_as_of,
    stacked,
    standing_of,
    way_to_pay,
)
from backoffice.filters import Filter, containing, view_filter
from backoffice.hold_badges import account_badge, held_accounts
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts
from backoffice.records import RecordPage
from backoffice.totals import summed
from shared.billing.accounts import CHANGED
from shared.billing.changes.wording import LABELS
from shared.billing.invoices import currencies_in_use
from shared.billing.rankings import Measure
from shared.billing.standings import IS_OWED, UNPAID, overdue_on
from shared.core.audit import AuditEvent
from shared.core.db import db
from shared.core.i18n import N_, _, current_locale, ngettext
from shared.core.money import Money
from shared.ledger.accounts import Account, PaymentMethod, former_numbers
from shared.ledger.entries import Entry, EntryType, PartnerType
from shared.ledger.payments import MOVED, Payment

_Merged = aliased(Account)


def _name(account: Account) -> Markup:
    name = Markup(" ").join(filter(None, (display.record(account), account_badge(account))))
    return display.two_lines(name, account.number)


def _outstanding(account: Account) -> Markup:
    standing, notes = standing_of(account), []
    if standing.in_credit:
        notes.append(_("%(amount)s in credit", amount=in_a_row(standing.in_credit)))
    if standing.we_owe:
        notes.append(_("We owe %(amount)s", amount=in_a_row(standing.we_owe)))
    return display.two_lines(stacked(standing.outstanding) or "–", " · ".join(notes))


def _overdue(account: Account) -> Markup:
    overdue = standing_of(account).overdue
    return display.late(stacked(overdue)) if overdue else Markup()


def _days(days: int | None) -> str | None:
    return None if days is None else ngettext("%(count)s day", "%(count)s days", days, count=display.number(days))


def _way(account: Account) -> Markup:
    way, lack = way_to_pay(account)
    return display.two_lines(way, lack and display.late(lack))


def _has_entries(*conditions: Any) -> Any:
    return exists().where(Entry.account_id == Account.id, *conditions)


def _in_credit() -> Any:
    money = select(Payment.account_id).where(Payment.available_amount != 0, Payment.status.in_(MOVED))
    return Account.id.in_(money.union(_with_open_credits(PartnerType.DEBTOR)))


def _with_open_credits(partner: PartnerType) -> Select[Any]:
    # Asking for the status would make SQLite read all open entries, in place of the few credits.
    return select(Entry.account_id).filter_by(type=EntryType.CREDIT, partner_type=partner).where(UNPAID != 0)


def named_like(text: str) -> Any:
    """The SQL condition for customers whose number, name or e-mail address has this text, or had it before a merge."""
    merged = select(_Merged.merged_into_id).where(_Merged.merged_into_id.is_not(None))
    former = merged.where(containing(_Merged.number, _Merged.name, _Merged.email)(text))
    return containing(Account.number, Account.name, Account.email)(text) | Account.id.in_(former)


def _totals(customers: Select[Any]) -> Iterable[tuple[str, Money]]:
    add_up = summed(Entry.currency, (N_("Outstanding"), UNPAID), (N_("Overdue"), overdue_on(display.today())))
    ids = customers.with_only_columns(Account.id).correlate(None)
    return add_up(select(Entry).where(IS_OWED, Entry.account_id.in_(ids)))


def _order_notice() -> str | None:
    if (as_of := ranked_as_of()) is None:
        return None
    return _("The order is that of %(time)s. The figures are those of now.", time=display.moment(as_of))


def _currencies() -> list[tuple[str, str]]:
    return [(code, code) for code in currencies_in_use()]


ACCOUNTS = Listing(
    "accounts",
    N_("Customers"),
    Account,
    [
        Column(N_("Customer number"), lambda account: account.number, Account.number, download_only=True),
        Column(N_("Customer"), _name, Account.name, plain=lambda account: account.name),
        Column(N_("E-mail"), lambda account: account.email, download_only=True),
        Column(N_("Way to pay"), _way, USUAL_METHOD, plain=lambda a: way_to_pay(a)[0], wide_only=True),
        Column(
            N_("Usually pays in"),
            lambda account: _days(standing_of(account).days_to_pay),
            ByRank(measure=Measure.DAYS_TO_PAY),
            figure=True,
            plain=lambda account: standing_of(account).days_to_pay,
            wide_only=True,
        ),
        Column(
            N_("Longest overdue"),
            lambda account: display.days_overdue(standing_of(account).days_late),
            ByRank(measure=Measure.DAYS_LATE),
            figure=True,
            plain=lambda account: standing_of(account).days_late,
        ),
        Column(
            N_("Overdue"),
            _overdue,
            ByRank(measure=Measure.OVERDUE),
            figure=True,
            plain=lambda account: for_download(account, "overdue"),
        ),
        Column(
            N_("Outstanding"),
            _outstanding,
            ByRank(measure=Measure.OUTSTANDING),
            figure=True,
            plain=lambda account: for_download(account, "outstanding"),
        ),
        Column(N_("In credit"), lambda a: for_download(a, "in_credit"), figure=True, download_only=True),
        Column(N_("We owe"), lambda a: for_download(a, "we_owe"), figure=True, download_only=True),
    ],
    empty=N_("A customer is added when their first invoice is imported."),
    filters=[
        view_filter(
            {
                "owing": (N_("Owing"), lambda: _has_entries(IS_OWED)),
                "overdue": (N_("Overdue"), lambda: _has_entries(IS_OWED, Entry.due_date < display.today())),
                "left-over": (N_("In credit"), _in_credit),
                "suppliers": (N_("Suppliers we owe"), lambda: Account.id.in_(_with_open_credits(PartnerType.CREDITOR))),
                "held": (N_("Held"), lambda: Account.id.in_(held_accounts())),
                "no-email": (N_("Without an e-mail address"), lambda: Account.email.is_(None)),
            }
        ),
        Filter(
            "method",
            N_("Way to pay"),
            lambda value: value == USUAL_METHOD,
            options=lambda: [(method.value, _(METHODS[method])) for method in PaymentMethod],
        ),
        Filter(
            "currency", N_("Owing in"), lambda code: _has_entries(IS_OWED, Entry.currency == code), options=_currencies
        ),
    ],
    views=[
        (N_("All"), {}),
        (N_("Owing"), {"view": "owing"}),
        (N_("Overdue"), {"view": "overdue"}),
        (N_("In credit"), {"view": "left-over"}),
        (N_("Held"), {"view": "held"}),
    ],
    search=named_like,
    joined=lambda query: query.where(Account.merged_into_id.is_(None)),
    sorted_by="-7",
    totals=_totals,
    totals_read=Entry,
    notice=_order_notice,
)
add_to_menu(Section.CUSTOMERS, N_("Customers"), ACCOUNTS.endpoint, 0)


def postal_address(account: Account) -> str:
    country = account.country and current_locale().territories.get(account.country, account.country)
    return ", ".join(
        filter(None, (account.street, " ".join(filter(None, (account.postal_code, account.city))), country))
    )


def _facts(account: Account) -> Facts:
    return [
        (_("Customer number"), account.number),
        (_("Former numbers"), ", ".join(former_numbers([account.id]).get(account.id, ()))),
        (_("E-mail"), account.email),
        (_("Address"), postal_address(account)),
        (_("Language"), account.locale and Locale.parse(account.locale).get_display_name(current_locale())),
        (_("VAT id"), account.vat_id),
        (_("Business customer"), account.is_business),
        (_("Debtor number"), account.debtor_number),
        (_("Known IBANs"), Markup("<br>").join(display.iban(known.iban) or "" for known in account.ibans)),
        *(account.custom_fields or {}).items(),
    ]


def _figures(account: Account) -> Facts:
    standing, nothing = standing_of(account), display.money(0, main_currency())
    if standing.outstanding or not standing.we_owe:
        yield _("Outstanding"), stacked(standing.outstanding) or nothing
    if standing.overdue:
        yield _("Overdue"), _overdue(account)
        yield _("Longest overdue"), display.days_overdue(standing.days_late)
    for label, amounts in (
        (_("Of that under way"), standing.under_way),
        (_("In credit"), standing.in_credit),
        (_("We owe"), standing.we_owe),
    ):
        if amounts:
            yield label, stacked(amounts)
    if standing.days_to_pay is not None:
        yield _("Usually pays in"), _days(standing.days_to_pay)


_FIELD_WORDS = LABELS | {
    "payment_method": N_("Way to pay"),
    "provider_id": N_("Provider"),
    "instrument_id": N_("Mandate or card"),
    "bank_account_id": N_("Bank account"),
    "ibans": N_("Known IBANs"),
    "custom_fields": N_("Custom fields"),
}


def _before_merges(account: Account) -> list[tuple[str | None, AuditEvent]]:
    merged = select(Account.id).filter_by(merged_into_id=account.id).correlate(None)
    events = select(Account.number, AuditEvent).join(Account, Account.id == AuditEvent.record_id)
    events = events.where(AuditEvent.record_type == Account.__tablename__, AuditEvent.record_id.in_(merged))
    return [(number, event) for number, event in db.session.execute(events)]


def _story(event: AuditEvent) -> str:
    """The audit trail names changed fields as the API does. A clerk gets the words of the form."""
    if event.action != CHANGED.name:
        return event.story
    names = (event.details or {}).get("fields", "").split(", ")
    return _(CHANGED.sentence, fields=", ".join(_(_FIELD_WORDS.get(name, name)) for name in names if name))


ACCOUNT = RecordPage(
    ACCOUNTS,
    N_("Customer"),
    lambda account: account.name,
    _facts,
    status=account_badge,
    figures=_figures,
    subtitle=lambda account: (account.number, account.email, account.city),
    story=_story,
    part_events=_before_merges,
    untold=["account.statement_mailed", "account.merged"],
    shown_actions=4,
    moved_to=lambda account: account.merged_into_id,
)
