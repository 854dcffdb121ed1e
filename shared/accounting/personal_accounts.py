"""Debtor and creditor numbers: a customer's own number where DATEV can take it, and else one that is assigned once."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from sqlalchemy import String, cast, delete, exists, select

from shared.accounting.charts import Chart
from shared.accounting.journal import JOURNAL_LOCK
from shared.accounting.lines import Period
from shared.accounting.postings import Posting
from shared.accounting.records import PersonalAccount, closed_until
from shared.core.db import batches, db, exclusively, insert_rows, transaction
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
    if not db.session.execute(lacking.limit(1)).first() and not _superseded(entity_id, unit):
        return
    with transaction():
        exclusively(JOURNAL_LOCK)
        db.session.execute(delete(PersonalAccount).where(ours, ~fits))  # from before the length was changed
        for batch in batches(_superseded(entity_id, unit)):
            db.session.execute(delete(PersonalAccount).where(PersonalAccount.id.in_(batch)))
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


def _in_a_closed_period(entity_id: int) -> Any:
    closed = closed_until().get(entity_id, date.min)
    return exists().where(Posting.account_id == Account.id, Posting.entity_id == entity_id, Posting.date <= closed)


def _superseded(entity_id: int, unit: int) -> list[int]:
    """Return the ids of the personal accounts to renumber, because the customer has since been given a debtor number.

    A personal account that a hand-over has used keeps its number.
    """
    own = select(PersonalAccount.id, PersonalAccount.number, Account.debtor_number).filter_by(entity_id=entity_id)
    own = own.join(Account, Account.id == PersonalAccount.account_id)
    differing = own.where(Account.debtor_number != cast(PersonalAccount.number, String))
    wishes = {
        row.id: number
        for row in db.session.execute(differing.where(~_in_a_closed_period(entity_id)))
        if (number := _as_number(row.debtor_number)) and unit <= number < 10 * unit and number != row.number
    }
    if not wishes:
        return []
    held = {row.number for row in db.session.execute(own) if _as_number(row.debtor_number) != row.number}
    return [key for key, number in wishes.items() if number not in held]


def note_on_made_up_numbers(period: Period, chart: Chart) -> str | None:
    """A warning where payments would go to other debtors than the invoices, which the billing system hands over."""
    if not chart.has_personal_numbers or chart.settings.hand_over_invoices:
        return None
    unit = 10**chart.settings.account_length
    named = Account.id.in_(select(period.netted(chart.settings).c.account_id))
    query = select(Account.number, Account.debtor_number).where(named, ~_in_a_closed_period(period.entity_id))
    numbers = [
        row.number
        for row in db.session.execute(query.order_by(Account.id))
        if not any(unit <= (_as_number(text) or 0) < 10 * unit for text in row)
    ]
    if not numbers:
        return None
    message = _(
        "Customers who get a debtor number from Tallyport: %(count)s (%(names)s). If the billing system books their "
        "invoices under other numbers, enter or import those as their debtor numbers first."
    )
    return message % {"count": len(numbers), "names": ", ".join(numbers[:5]) + (", …" if numbers[5:] else "")}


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
