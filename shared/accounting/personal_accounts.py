"""Debtor and creditor numbers: a customer's own number where DATEV can take it, and else one that is assigned once."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import delete, exists, select

from shared.accounting.charts import Chart
from shared.accounting.journal import JOURNAL_LOCK
from shared.accounting.postings import Posting
from shared.accounting.records import PersonalAccount
from shared.core.db import db, exclusively, insert_rows, transaction
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry, PartnerType


def assign_numbers(entity_id: int, *conditions: Any) -> None:
    """Give a number to every customer and supplier who lacks one and has a posting that meets the conditions."""
    chart = Chart(entity_id)
    if not chart.has_personal_numbers:
        return
    unit = 10**chart.settings.account_length
    debtors, creditors = range(unit, 7 * unit), range(7 * unit, 10 * unit)
    ours = PersonalAccount.entity_id == entity_id
    fits = PersonalAccount.number.between(debtors[0], creditors[-1])
    posted = select(Posting.account_id).where(Posting.entity_id == entity_id, *conditions)
    has_entry = exists().where(Entry.account_id == Account.id).where
    is_supplier = has_entry(Entry.partner_type == PartnerType.CREDITOR) & ~has_entry(
        Entry.partner_type == PartnerType.DEBTOR
    )
    lacking = select(Account.id, Account.number, Account.debtor_number, is_supplier.label("is_supplier")).where(
        Account.id.in_(posted), Account.id.not_in(select(PersonalAccount.account_id).where(ours, fits))
    )
    if not db.session.execute(lacking.limit(1)).first():
        return
    with transaction():
        exclusively(JOURNAL_LOCK)
        db.session.execute(delete(PersonalAccount).where(ours, ~fits))  # from before the length was changed
        everybody = db.session.execute(select(Account.id, Account.number, Account.debtor_number)).all()
        stated = {row.id: _as_number(row.debtor_number) for row in everybody}
        known = select(PersonalAccount.number, PersonalAccount.account_id).where(ours)
        holders = dict(db.session.execute(known).all())
        reserved = {*stated.values(), *(_as_number(chart.account(key).number) for key in chart.usual_keys)}
        taken = {*reserved, *holders, *(_as_number(row.number) for row in everybody)}
        spare, rows = {span: _spare(span, taken) for span in (debtors, creditors)}, []
        for account in db.session.execute(lacking.order_by(Account.id)).all():
            span, own = creditors if account.is_supplier else debtors, _as_number(account.number)
            number = stated.get(account.id) or 0
            # Several customers may state one debtor number, which is then a collective account.
            if not debtors[0] <= number <= creditors[-1] or stated.get(holders.get(number, account.id)) != number:
                number = (
                    own if own and own in span and own not in reserved and own not in holders else next(spare[span])
                )
            holders[number] = account.id
            rows.append({"entity_id": entity_id, "account_id": account.id, "number": number})
        insert_rows(PersonalAccount, rows)


def _as_number(text: str | None) -> int | None:
    text = (text or "").strip()
    return int(text) if text.isascii() and text.isdigit() and len(text) < 19 else None


def _spare(span: range, taken: set[int | None]) -> Iterator[int]:
    """The free numbers from the top down, which keeps them out of the way of a billing system that counts up."""
    yield from (number for number in reversed(span) if number not in taken)
    message = _(
        "All numbers from %(first)s to %(last)s are in use. Agree on longer account numbers with your accountant."
    )
    raise Refusal(message % {"first": span[0], "last": span[-1]})
