"""The badge that marks what is held, wherever invoices, entries and accounts are listed."""

from collections.abc import Iterable
from typing import Any

from flask import g
from markupsafe import Markup
from sqlalchemy import or_, select

from backoffice import display
from shared.core.db import db
from shared.core.i18n import N_
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.holds import Hold, standing_on


def held_accounts() -> Any:
    """A query for the ids of the accounts that are held today."""
    return select(Hold.account_id).where(Hold.account_id.is_not(None), standing_on(display.today()))


def entry_is_held() -> Any:
    """The SQL condition for entries that are held today, by themselves or through their account."""
    own = select(Hold.entry_id).where(Hold.entry_id.is_not(None), standing_on(display.today()))
    return or_(Entry.id.in_(own), Entry.account_id.in_(held_accounts()) & (Entry.type == EntryType.DEBIT))


def is_held(account_id: int) -> bool:
    if "held_accounts" not in g:  # read once for a whole page
        g.held_accounts = set(db.session.scalars(held_accounts()))
    return account_id in g.held_accounts


def account_badge(account: Account) -> Markup:
    return display.badge(N_("Held")) if is_held(account.id) else Markup()


def entries_badge(entries: Iterable[Entry]) -> Markup:
    """The badge for the holds on one entry, or on the entries of one invoice."""
    unpaid = [entry for entry in entries if entry.status is EntryStatus.OPEN]
    if any(entry.hold_reason for entry in unpaid):
        return display.badge(N_("Held"))
    if any(entry.type is EntryType.DEBIT and is_held(entry.account_id) for entry in unpaid):
        return display.badge(N_("Customer held"), "wait")
    return Markup()
