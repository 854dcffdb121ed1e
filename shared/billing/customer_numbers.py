"""Giving a customer whose number Tallyport made up the real one, once the billing system names it.

Otherwise they would become a second customer, without their cards, mandates, holds and money.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sqlalchemy import select, update

from shared.billing.customers import Directory, is_stranger
from shared.billing.former_values import with_former
from shared.billing.mapping import NewInvoice
from shared.billing.merged_customers import follow_merges
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account, accounts_by_number
from shared.ledger.books import open_books
from shared.ledger.entries import Entry, EntryStatus

RENUMBERED = Action("account.renumbered", N_("Customer number changed from %(old)s to %(new)s"))


def find_real_numbers(invoices: Sequence[NewInvoice], known: Mapping[str, Any]) -> dict[str, str]:
    """Return the real numbers that these invoices give to customers, by their made-up numbers.

    A new number belongs to the customer of the known invoices that bear it, or else to the one whom it fits by VAT id
    or name. It must be the only new number that fits that customer. The invoices get the made-up number until
    `give_real_numbers` is called, so that they are compared with the right account.
    """
    follow_merges(invoices)
    unknown = {new.customer.number for new in invoices} - {""}
    if not db.session.scalar(select(Account.id).where(Account.number_generated.is_not(None)).limit(1)):
        return {}
    for batch in batches(list(unknown), 2000):
        unknown -= set(db.session.scalars(select(Account.number).where(Account.number.in_(batch))))
    if not unknown:
        return {}
    directory = Directory()
    # A file that was exported from Tallyport earlier still has the made-up number.
    _renumber(invoices, {old: new for old, new in directory.renumbered.items() if old in unknown})
    follow_merges(invoices)
    proven, fitting = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for new in (new for new in invoices if new.customer.number in unknown):
        if new.number not in known:
            fitting[new.customer.number] |= {other.number for other in directory.fitting(new.customer)}
        elif not is_stranger(new.customer, own := directory.numbers[known[new.number].customer_number]):
            proven[new.customer.number].add(own.number)
    taken = set().union(*proven.values())
    claims = defaultdict(list)
    for number, owners in ({number: owners - taken for number, owners in fitting.items()} | proven).items():
        for owner in owners & directory.generated:
            claims[owner].append(number if len(owners) == 1 else "")
    real = {owner: numbers[0] for owner, numbers in claims.items() if len(numbers) == 1 and numbers[0]}
    _renumber(invoices, {number: owner for owner, number in real.items()})
    return real


def give_real_numbers(real: Mapping[str, str], invoices: Iterable[NewInvoice]) -> None:
    """Give the accounts and the invoices that are yet to be stored the numbers that `find_real_numbers` found."""
    for batch in batches(real):
        with open_books() as books:
            exclusively("new accounts")
            accounts = accounts_by_number(batch)
            if len(accounts) < len(batch) or accounts_by_number(real[old] for old in batch):
                raise Conflict(_("This is no longer possible. The record has changed meanwhile."))
            books.lock(account.id for account in accounts.values())
            for old, account in accounts.items():
                account.number, account.number_generated = real[old], False
                account.former_values = with_former(account.former_values, "number", old, None)
                copies = update(Entry).filter_by(account_id=account.id, status=EntryStatus.OPEN, partner_number=old)
                db.session.execute(copies.values(partner_number=real[old]))
                RENUMBERED.record(account, old=old, new=real[old])
    _renumber(invoices, real)


def renumbering_notes(real: Mapping[str, str]) -> list[str]:
    message = _("Customer %(new)s is taken to be “%(name)s”, who had the number %(old)s so far.")
    accounts = accounts_by_number(real)
    return [message % {"old": old, "new": real[old], "name": account.name} for old, account in accounts.items()]


def _renumber(invoices: Iterable[NewInvoice], numbers: Mapping[str, str]) -> None:
    for new in invoices if numbers else ():
        if number := numbers.get(new.customer.number):
            # A list without names gives the number in their place.
            name = number if new.customer.name == new.customer.number else new.customer.name
            new.customer = replace(new.customer, number=number, name=name)
