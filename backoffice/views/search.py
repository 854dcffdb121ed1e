"""One search box for everything."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from flask import redirect, render_template, request
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import func, or_, select, union_all

from backoffice import display
from backoffice.blueprint import office, requires
from backoffice.filters import containing
from backoffice.listing import Listing
from backoffice.views.accounts import ACCOUNTS
from backoffice.views.entries import ENTRIES
from backoffice.views.invoices import INVOICES
from backoffice.views.payments import PAYMENTS
from backoffice.views.statement_items import ITEMS
from shared.access.users import Role
from shared.banking.statements.records import StatementItem
from shared.billing.invoices import Invoice
from shared.collection.checkouts import Checkout
from shared.core.db import db
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import to_minor
from shared.ledger.accounts import CURRENT_ID, Account, KnownIban
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund
from shared.tables.values import Ambiguous, as_amount

MOST = 15
NEWEST = 10_000


@office.get("/search")
@requires(Role.VIEWER)
def search() -> ResponseReturnValue:
    text = " ".join(request.args.get("q", "").split())[:200]
    if "go" in request.args and (url := _the_one_named(text)):
        return redirect(url)
    # Indexes are searched first. Only if they find nothing is the text looked for inside words: among the newest
    # records, or on request in whole tables.
    thorough = "thorough" in request.args
    found = _panels(_by_index(text)) if text and not thorough else []
    if text and not found:
        found = _panels(_inside_words(text, thorough))
    return render_template("office/search.html", text=text, panels=found, thorough=thorough)


def _the_one_named(text: str) -> str | None:
    """The page of the invoice or customer with exactly this number or name, if there is only one."""
    numbers = (text, text.upper())
    named = [
        *(("invoices", key) for key in _ids(Invoice.id, Invoice.number.in_(numbers))),
        *(
            ("accounts", key)
            for key in {*_any_of((CURRENT_ID, Account.number.in_(numbers)), (CURRENT_ID, Account.name == text))}
        ),
    ]
    return display.url_of(*named[0]) if len(named) == 1 else None


def _panels(hits: Iterator[tuple[Listing, list[int]]]) -> list[Markup]:
    return [listing.panel(_(listing.title), listing.model.id.in_(ids[:MOST])) for listing, ids in hits if ids]


def _ids(column: Any, *conditions: Any) -> list[int]:
    return list(db.session.scalars(select(column).where(*conditions).order_by(column.desc()).limit(MOST)))


def _any_of(*lookups: tuple[Any, Any]) -> list[int]:
    """The newest ids for each pair of an id column and a condition, in one query in which each has its own index."""
    parts = (select(column).where(condition).order_by(column.desc()).limit(MOST) for column, condition in lookups)
    return list(db.session.scalars(union_all(*(select(part.subquery()) for part in parts))))


def _starting(id_column: Any, column: Any, *spellings: str) -> list[int]:
    """Return the ids whose column starts with one of the spellings.

    Unlike LIKE, this uses the index under every collation.
    """
    return [
        record_id
        for start in dict.fromkeys(spellings)
        for record_id, value in db.session.execute(
            select(id_column, column).where(column >= start).order_by(column).limit(MOST)
        )
        if value.startswith(start)
    ]


def _by_index(text: str) -> Iterator[tuple[Listing, list[int]]]:
    code, sizes = text.replace(" ", "").upper(), _amounts(text)
    # The sum keeps SQLite from choosing the index on the invoice.
    without_invoice = (Entry.invoice_id + 0).is_(None)
    by_amount = [
        lookup
        for size in sizes
        for lookup in (
            (Invoice.id, Invoice.amount == size),
            (Entry.invoice_id, (Entry.initial_amount == size) & ~without_invoice),
        )
    ]
    yield INVOICES, _starting(Invoice.id, Invoice.number, text, text.upper()) + (_any_of(*by_amount) if sizes else [])
    yield (
        ACCOUNTS,
        [
            *_starting(CURRENT_ID, Account.number, text, text.upper()),
            *_starting(CURRENT_ID, Account.name, text, text.title()),
            *_any_of((KnownIban.account_id, KnownIban.iban == code), (Instrument.account_id, Instrument.iban == code)),
        ],
    )
    yield (
        ENTRIES,
        _any_of(
            (Entry.id, (Entry.statement_no == text) & without_invoice),
            *((Entry.id, (Entry.initial_amount == size) & without_invoice) for size in sizes),
        ),
    )
    yield (
        PAYMENTS,
        _any_of(
            (Payment.id, Payment.reference == code),
            (Payment.id, Payment.provider_payment_id == text),
            (Payment.id, Payment.counterparty_iban == code),
            (Checkout.payment_id, Checkout.provider_checkout_id == text),
            (Refund.payment_id, or_(Refund.reference == code, Refund.provider_refund_id == text)),
            *((Payment.id, Payment.initial_amount == size) for size in sizes),
        ),
    )
    yield ITEMS, _ids(StatementItem.id, StatementItem.end_to_end_id == text)


def _inside_words(text: str, thorough: bool) -> Iterator[tuple[Listing, list[int]]]:
    for listing, columns in (
        (INVOICES, (Invoice.number, Invoice.reference)),
        (ACCOUNTS, (Account.number, Account.name, Account.email)),
        (ENTRIES, (Entry.title, Entry.statement_no)),
        (PAYMENTS, (Payment.counterparty_name, Payment.bank_reference)),
    ):
        key = listing.model.id
        oldest = 0 if thorough else (db.session.scalar(select(func.max(key))) or 0) - NEWEST
        yield listing, _ids(CURRENT_ID if listing is ACCOUNTS else key, key > oldest, containing(*columns)(text))


def _amounts(text: str) -> list[int]:
    """Return the text as a positive and a negative amount, or an empty list if it is not an amount."""
    with suppress(Refusal, Ambiguous):
        amount = as_amount(text, None)
        size = to_minor(amount.value, amount.currency or "EUR")
        return [size, -size]
    return []
