"""Accounts."""

from sqlalchemy import exists, select

from backoffice import display
from backoffice.filters import choice_filter, containing, view_filter
from backoffice.hold_badges import account_badge, held_accounts
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts
from backoffice.records import RecordPage
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.payments import MOVED, Payment

ACCOUNTS = Listing(
    "accounts",
    N_("Accounts"),
    Account,
    [
        Column(N_("Customer number"), lambda account: display.record(account, account.number), Account.number),
        Column(N_("Name"), lambda account: account.name, Account.name),
        Column(N_("E-mail"), lambda account: account.email, Account.email),
        Column(N_("Payment method"), lambda account: account.payment_method or _("Any"), Account.payment_method),
        Column(N_("Status"), account_badge),
    ],
    empty=N_("Accounts are made when their first invoice is imported."),
    filters=[
        choice_filter("method", N_("Payment method"), Account.payment_method, PaymentMethod),
        view_filter(
            {
                "owing": (
                    N_("With open entries"),
                    lambda: exists().where(Entry.account_id == Account.id, Entry.status == EntryStatus.OPEN),
                ),
                "left-over": (
                    N_("Money left over"),
                    lambda: Account.id.in_(
                        select(Payment.account_id).where(Payment.available_amount != 0, Payment.status.in_(MOVED))
                    ),
                ),
                "held": (N_("Held"), lambda: Account.id.in_(held_accounts())),
                "no-email": (N_("Without an e-mail address"), lambda: Account.email.is_(None)),
            }
        ),
    ],
    search=containing(Account.number, Account.name, Account.email),
)
add_to_menu(Section.CUSTOMERS, N_("Customers"), ACCOUNTS.endpoint, 0)


def _facts(account: Account) -> Facts:
    town = " ".join(filter(None, (account.postal_code, account.city)))
    return [
        (_("Customer number"), account.number),
        (_("E-mail"), account.email),
        (_("Language"), account.locale),
        (_("Address"), ", ".join(filter(None, (account.street, town, account.country)))),
        (_("VAT id"), account.vat_id),
        (_("Business customer"), account.is_business),
        (_("Debtor number"), account.debtor_number),
        (_("Payment method"), account.payment_method),
        (_("Known IBANs"), ", ".join(display.iban(known.iban) or "" for known in account.ibans)),
        *(account.custom_fields or {}).items(),
    ]


ACCOUNT = RecordPage(ACCOUNTS, N_("Account"), lambda account: account.name, _facts, status=account_badge)
