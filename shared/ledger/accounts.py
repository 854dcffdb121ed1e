"""Customers and suppliers."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from datetime import datetime
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from sqlalchemy import Index, UniqueConstraint, func, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.audit import Action
from shared.core.columns import only, ref
from shared.core.db import Record, batches, db, exclusively, get, insert_rows
from shared.core.errors import Conflict, NotFound
from shared.core.i18n import N_, _

if TYPE_CHECKING:
    from shared.ledger.holds import Hold

CREATED = Action("account.created", N_("Customer added"))


class PaymentMethod(StrEnum):
    SEPA = N_("SEPA")
    ONLINE = N_("Online Payment")
    BANK_TRANSFER = N_("Bank Transfer")


class Account(Record):
    """A customer or supplier. Locking its row also locks all of its entries and payments."""

    __tablename__ = "accounts"
    __table_args__ = (Index(None, "merged_into_id", **only("merged_into_id IS NOT NULL")),)

    number: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str] = mapped_column(index=True)
    email: Mapped[str | None]
    locale: Mapped[str | None]
    street: Mapped[str | None]
    postal_code: Mapped[str | None]
    city: Mapped[str | None]
    country: Mapped[str | None]
    vat_id: Mapped[str | None]
    is_business: Mapped[bool | None]  # unset: not known
    debtor_number: Mapped[str | None]  # in the accountant's books; unset: the customer number
    number_generated: Mapped[bool | None]  # the billing system gave no number, so Tallyport made one
    former_values: Mapped[dict[str, Any] | None] = mapped_column()  # see shared/billing/former_values.py
    link_version: Mapped[int | None]  # part of every link to the customer's page; changing it revokes them
    # Defaults for its invoices. The instrument has no foreign key because instruments point back at accounts.
    payment_method: Mapped[PaymentMethod | None]
    provider_id: Mapped[int | None] = mapped_column(ref("providers"))
    instrument_id: Mapped[int | None]
    bank_account_id: Mapped[int | None] = mapped_column(ref("bank_accounts"))
    custom_fields: Mapped[dict[str, Any] | None] = mapped_column()
    # Set once it was merged into another account. It is then empty, and only keeps its number leading there.
    merged_into_id: Mapped[int | None]
    merged_at: Mapped[datetime | None]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    updated_at: Mapped[datetime] = mapped_column(default=clock.now, onupdate=clock.now)

    ibans: Mapped[list["KnownIban"]] = relationship(order_by="KnownIban.id", cascade="all, delete-orphan")
    if TYPE_CHECKING:
        holds: Mapped[list["Hold"]]  # added by shared.ledger.holds


# In a query of accounts: the id of the account that has this one's records.
CURRENT_ID = func.coalesce(Account.merged_into_id, Account.id)


class KnownIban(Record):
    __tablename__ = "known_ibans"
    __table_args__ = (UniqueConstraint("account_id", "iban"),)

    account_id: Mapped[int] = mapped_column(ref("accounts"))
    iban: Mapped[str] = mapped_column(index=True)


@dataclass(frozen=True, slots=True)
class Customer:
    """A customer as an invoice names them. The number is empty if the billing system gave none."""

    number: str
    name: str
    email: str | None = None
    locale: str | None = None
    street: str | None = None
    postal_code: str | None = None
    city: str | None = None
    country: str | None = None
    vat_id: str | None = None
    is_business: bool | None = None
    debtor_number: str | None = None


CUSTOMER_DETAILS = tuple(field.name for field in fields(Customer) if field.name != "number")


def current_account(account_id: int) -> Account:
    """The account with this id or, if that was merged, the account that has its records now."""
    account = get(Account, account_id)
    return get(Account, account.merged_into_id) if account.merged_into_id else account


def locked_account(account_id: int) -> Account:
    """Like `current_account`, but read afresh and held until the commit."""
    account = get(Account, account_id, lock=True)
    return locked_account(account.merged_into_id) if account.merged_into_id else account


def former_numbers(account_ids: Iterable[int] | None = None) -> dict[int, list[str]]:
    """By account id, the numbers of the accounts that were merged into it. Without ids, those of all accounts."""
    merged = select(Account.merged_into_id, Account.number).where(Account.merged_into_id.is_not(None))
    queries = (
        [merged] if account_ids is None else [merged.where(Account.merged_into_id.in_(b)) for b in batches(account_ids)]
    )
    found: dict[int, list[str]] = {}
    for account_id, number in (row for query in queries for row in db.session.execute(query)):
        found.setdefault(account_id or 0, []).append(number)
    return {account_id: sorted(numbers) for account_id, numbers in found.items()}


def merged_among(account_ids: Iterable[int | None]) -> set[int]:
    """Those of these accounts that were merged into another. Few are, so all of those are read."""
    merged = select(Account.id).where(Account.merged_into_id.is_not(None))
    wanted = set(account_ids)
    return {key for key in db.session.connection().scalars(merged) if key in wanted} if wanted else set()


def refuse_merged(account_ids: Iterable[int | None]) -> None:
    """Refuse to book on an account that was merged after the caller had chosen it."""
    if merged_among(account_ids):
        raise Conflict(_("This customer has just been merged into another. Nothing was booked, so please try again."))


def own_account(number: str) -> Account:
    """The account that bears this number, even if it was merged into another."""
    account = db.session.scalar(select(Account).filter_by(number=number))
    if account is None:
        raise NotFound(_("There is no account with the customer number “%(number)s”.", number=number))
    return account


def find_account(number: str) -> Account:
    """The customer who has this number, or had it before a merge."""
    return current_account(own_account(number).id)


def accounts_by_number(numbers: Iterable[str]) -> dict[str, Account]:
    """The customers who have these numbers, or had them before a merge."""
    return {
        account.number: get(Account, account.merged_into_id) if account.merged_into_id else account
        for batch in batches(numbers)
        for account in db.session.scalars(select(Account).where(Account.number.in_(batch))).all()
    }


def ensure_accounts(customers: Iterable[Customer]) -> dict[str, Account]:
    """The accounts of these customers by number, making those that are new. Existing ones are not changed."""
    wanted: dict[str, Customer] = {}
    for customer in customers:
        if customer.number not in wanted or (customer.email and not wanted[customer.number].email):
            wanted[customer.number] = customer
    accounts = accounts_by_number(wanted)
    if len(accounts) < len(wanted):
        exclusively("new accounts")
        accounts |= accounts_by_number(wanted.keys() - accounts.keys())
        new = [customer for number, customer in wanted.items() if number not in accounts]
        stamps = {"created_at": clock.now(), "updated_at": clock.now()}
        columns = ("number", *CUSTOMER_DETAILS)
        insert_rows(Account, [{name: getattr(customer, name) for name in columns} | stamps for customer in new])
        made = accounts_by_number(customer.number for customer in new)
        CREATED.record_ids(Account, [account.id for account in made.values()])
        accounts |= made
    return accounts
