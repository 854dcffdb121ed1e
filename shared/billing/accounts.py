"""Making and changing customers' accounts, and adding up what each owes and has paid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import case, func, select, update

from shared.billing.customers import CustomerChange
from shared.billing.former_values import with_former
from shared.billing.import_history import ListAge
from shared.billing.invoices import Invoice
from shared.core.addresses import checked_country, checked_email, checked_iban, checked_locale, checked_vat_id
from shared.core.audit import Action
from shared.core.db import batches, db, get, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.ledger.accounts import CUSTOMER_DETAILS, Account, Customer, KnownIban, accounts_by_number, ensure_accounts
from shared.ledger.books import open_books
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.payments import MOVED, Payment
from shared.ledger.requests import check_requests
from shared.messaging.outbox import Mail, MailStatus
from shared.messaging.templates import MailKind

CHANGED = Action("account.changed", N_("Changed: %(fields)s"))

_CHECKS = {"email": checked_email, "locale": checked_locale, "country": checked_country, "vat_id": checked_vat_id}
FIELDS = (
    *("name", "email", "locale", "street", "postal_code", "city", "country", "vat_id", "is_business", "debtor_number"),
    *("payment_method", "provider_id", "instrument_id", "bank_account_id", "custom_fields"),
)


def save_account(number: str, values: Mapping[str, Any]) -> Account:
    """Create or change an account from FIELDS and `ibans`. A field that `values` leaves out stays as it is."""
    with transaction():
        is_new = not accounts_by_number([number])
        if (is_new or "name" in values) and not (values.get("name") or "").strip():
            raise Refusal(_("An account needs a name."))
        account = get(Account, ensure_accounts([Customer(number, values.get("name", ""))])[number].id, lock=True)
        changed = []
        for name in (name for name in FIELDS if name in values):
            value = values[name] if name == "is_business" else values[name] or None
            value = _CHECKS[name](value) if value and name in _CHECKS else value
            if value != getattr(account, name):
                _set_detail(account, name, value, None)
                changed.append(name)
        check_requests(account.id, None, account.instrument_id, account.bank_account_id)
        if "ibans" in values:
            known, wanted = {k.iban: k for k in account.ibans}, dict.fromkeys(map(checked_iban, values["ibans"]))
            account.ibans = [known.get(iban) or KnownIban(iban=iban) for iban in wanted]
            changed += ["ibans"] if known.keys() != wanted.keys() else []
        if changed and not is_new:
            CHANGED.record(account, fields=", ".join(changed))
    return account


def change_customers(changes: Sequence[CustomerChange], age: ListAge | None) -> None:
    """Update accounts with the details from a list. `age` says how recent that list is."""
    for batch in batches(changes):
        with open_books() as books:
            accounts = accounts_by_number(change.number for change in batch)
            books.lock(account.id for account in accounts.values())
            for change in batch:
                for name, _old, value in change.differences:
                    _set_detail(accounts[change.number], name, value, age)
                CHANGED.record(accounts[change.number], fields=", ".join(d.field for d in change.differences))


def _set_detail(account: Account, name: str, value: Any, age: ListAge | None) -> None:
    old = getattr(account, name)
    setattr(account, name, value)
    if name in CUSTOMER_DETAILS and old is not None:
        account.former_values = with_former(account.former_values, name, old, age)
    # Invoices and entries carry a copy of the customer's address, unless they were given one of their own.
    for column in (Invoice.email, Entry.contact) if name == "email" and old else ():
        model = column.class_
        db.session.execute(update(model).where(model.account_id == account.id, column == old).values({column: value}))
    if name == "email" and old and value:
        # A statement is about no entry, so nothing looks at its address again before it is sent.
        waiting = update(Mail).filter_by(account_id=account.id, kind=MailKind.STATEMENT, status=MailStatus.WAITING)
        db.session.execute(waiting.filter_by(recipient=old).values(recipient=value))
    if name == "debtor_number":
        copies = update(Entry).filter_by(account_id=account.id, status=EntryStatus.OPEN)
        db.session.execute(
            copies.filter_by(partner_number=old or account.number).values(partner_number=value or account.number)
        )


@dataclass
class Position:
    """What an account owes and has paid in one currency, as positive numbers."""

    currency: str
    owed: int = 0
    under_way: int = 0
    paid: int = 0  # what came in and has not gone back
    left_over: int = 0
    credits: int = 0  # what we owe


def positions(account_id: int) -> list[Position]:
    found: dict[str, Position] = {}
    unpaid, is_debit = Entry.open_amount - Entry.assigned_amount, Entry.initial_amount > 0
    owed = (case((is_debit, unpaid), else_=0), case((is_debit, Entry.expected_amount), else_=0), unpaid)
    query = select(Entry.currency, *map(func.sum, owed)).filter_by(account_id=account_id).group_by(Entry.currency)
    for currency, debits, under_way, net in db.session.execute(query):
        found[currency] = Position(currency, int(debits), int(under_way), credits=int(debits - net))
    received = (Payment.account_id == account_id, Payment.status.in_(MOVED), Payment.initial_amount < 0)
    sums = (func.sum(Payment.collected_amount + Payment.late_refunds), func.sum(Payment.available_amount))
    for currency, kept, available in db.session.execute(
        select(Payment.currency, *sums).where(*received).group_by(Payment.currency)
    ):
        position = found.setdefault(currency, Position(currency))
        position.paid, position.left_over = -int(kept), -int(available)
    return [found[currency] for currency in sorted(found)]
