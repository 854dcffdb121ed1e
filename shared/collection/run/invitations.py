"""Inviting customers to pay by link: one mail for all that a customer owes, checked again before it is sent."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sqlalchemy import or_, select, update

from shared.collection.gate.checking import objections
from shared.collection.links import MAX_ENTRIES, LinkMaker, make_link
from shared.collection.placeholders import bank_details, demand_of, entry_values, numbers_of, transfer_for
from shared.collection.run.eligibility import decide, due_conditions
from shared.collection.run.records import RetryState
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db
from shared.core.i18n import N_
from shared.core.money import Money
from shared.core.tasks import Task, TaskKind
from shared.jobs.registry import job
from shared.ledger.accounts import Account
from shared.ledger.books import Books, open_books
from shared.ledger.discounts import best_on, discounts_by_entry
from shared.ledger.entities import all_entities
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.hooks import LedgerChanges
from shared.messaging.last_check import Drop
from shared.messaging.mails import NO_ADDRESS, CustomerMail, address_of, queue_mails, rewrite_mail
from shared.messaging.outbox import Mail
from shared.messaging.placeholders import PaymentUrl, Phrases, Value
from shared.messaging.templates import MailKind

INVITED = Action("entry.invited", N_("The customer was invited to pay by link"))
WITHDRAWN = Action("entry.invitation_withdrawn", N_("Taken out of its invitation before that was sent"))
NEEDS_ADDRESS = TaskKind(
    "no_address",
    N_("A customer cannot be invited"),
    N_("Something is due, but the customer has no e-mail address. The invitation follows once there is one."),
    N_("Add an address"),
    dismissible=True,
)

NO_LONGER_OWED = N_("It has been paid or canceled meanwhile")
UNDER_WAY = N_("A payment is under way")
_OTHER_ADDRESS = N_("It has been given an address of its own")


def write_invitations(books: LedgerChanges, entries: Sequence[Entry]) -> None:
    """Invite the customers of locked entries that have passed the gate, with one mail for each address."""
    known = (select(RetryState).where(RetryState.entry_id.in_(ids)) for ids in batches(entry.id for entry in entries))
    states = {state.entry_id: state for query in known for state in db.session.scalars(query)}
    groups: dict[int, dict[Any, list[Entry]]] = defaultdict(lambda: defaultdict(list))
    for entry in entries:
        state = states.get(entry.id) or books.add(RetryState(entry_id=entry.id, declines=0))
        state.invited_at = clock.now()
        groups[entry.entity_id][entry.account_id, address_of(entry)].append(entry)
        INVITED.record(entry)
    give_links(entries)
    for entity_id, by_address in groups.items():
        letters = [invitation_for(group) for group in by_address.values()]
        copies = queue_mails(MailKind.INVITATION, books.entity(entity_id), letters)
        for group, copy in zip(by_address.values(), copies, strict=True):
            for entry in group:
                entry.last_notification = copy or entry.last_notification


def give_links(entries: Sequence[Entry]) -> None:
    """Store a fresh payment link on each of these locked entries."""
    makers = {entity.id: LinkMaker(entity) for entity in {entry.entity for entry in entries}}
    for entry in entries:
        entry.link_id = makers[entry.entity_id].link_id([(entry.id, entry.link_version)])


def invitation_for(entries: Sequence[Entry]) -> CustomerMail:
    """Build the invitation for entries of one customer, with one link for each currency and each hundred entries."""
    entries = sorted(entries, key=lambda entry: (entry.due_date or entry.entity.today, entry.id))
    first, several = entries[0], len(entries) > 1
    values = entry_values(first) | (_values_of_several(entries) if several else {})
    values["BankDetails"] = bank_details(transfer_for(entries))
    values["CashDiscount"] = _cash_discount(entries)
    values["InvoiceTable"] = [[entry.label, entry.due_date, entry.money(entry.unpaid)] for entry in entries]
    return CustomerMail(first.account, values, first.contact, first.id, demand=demand_of(entries), several=several)


def _cash_discount(entries: Sequence[Entry]) -> Value:
    """Say what is to pay while the discount terms last, as the payment page does, with a line for each currency."""
    offered, today, lines = discounts_by_entry(entry.id for entry in entries), entries[0].entity.today, []
    best = {entry: best_on(today, offered.get(entry.id, ())) for entry in entries} if offered else {}
    for currency in dict.fromkeys(entry.currency for entry in best):
        alike = [entry for entry in entries if entry.currency == currency]
        if earned := [found for entry in alike if (found := best[entry]) and found.size < entry.unpaid]:
            size, owed = sum(found.size for found in earned), sum(entry.unpaid for entry in alike)
            amounts = {"Discount": Money(size, currency), "Discounted": Money(owed - size, currency)}
            lines.append(Phrases(["discounted"], {**amounts, "DiscountDate": min(d.last_day for d in earned)}))
    return [[line] for line in lines]


def _values_of_several(entries: Sequence[Entry]) -> dict[str, Value]:
    """Return placeholder values that cover several invoices, for a template that was written for one."""
    by_currency: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_currency[entry.currency].append(entry)
    parts = [part for alike in by_currency.values() for part in batches(alike, MAX_ENTRIES)]
    return {
        **dict.fromkeys(("InvoiceNumber", "Title"), numbers_of(entries)),
        "PaymentReference": ", ".join(dict.fromkeys(entry.payment_reference or entry.label for entry in entries)),
        "Amount": [[Money(sum(entry.unpaid for entry in alike), code) for code, alike in by_currency.items()]],
        "PaymentPageURL": [[PaymentUrl(make_link(part))] for part in parts],
    }


def check_invitation(books: Books, mail: Mail) -> Drop | None:
    """Check an invitation just before it is sent, and rewrite it for the entries that may still be asked for.

    Returns a `Drop` if none is left. A later run invites the customer again for entries that were taken out but are
    still owed.
    """
    entries = books.entries(entry_id for entry_id, _size in (mail.demand or {})["entries"])
    stopped, kept, reasons = objections(entries), [], []
    for entry in entries:
        if not entry.unpaid:
            reasons.append(NO_LONGER_OWED)
        elif reason := stopped[entry.id][0].reason if entry.id in stopped else _obstacle(entry, mail):
            reasons.append(reason)
            db.session.execute(update(RetryState).filter_by(entry_id=entry.id).values(invited_at=None))
            WITHDRAWN.record(entry, reason)
        else:
            kept.append(entry)
    if not kept:
        return Drop(reasons[0])
    # A link that was made on an earlier day may have expired, and one that was revoked is gone from its entry.
    is_fresh = mail.queued_at.date() == clock.now().date() and all(entry.link_id for entry in kept)
    if not is_fresh or demand_of(kept) != mail.demand:
        give_links(kept)
        copy = rewrite_mail(mail, kept[0].entity, invitation_for(kept))
        for entry in kept:
            entry.last_notification = copy
    return None


def _obstacle(entry: Entry, mail: Mail) -> str | None:
    if entry.expected_amount:
        return UNDER_WAY
    if mail.recipient is None:
        return NO_ADDRESS
    return None if mail.readdressed or address_of(entry) == mail.recipient else _OTHER_ADDRESS


def ask_for_addresses(entries: Sequence[Entry]) -> None:
    """Raise a task for the customers of locked entries that cannot be invited, and give each entry a link to copy.

    Once a user has marked a customer's task as done, only a further entry raises it again.
    """
    tasks = select(Task.record_id, Task.opened_at).filter_by(record_type=Account.__tablename__, kind=NEEDS_ADDRESS.name)
    tasks = tasks.where(Task.record_id.in_({entry.account_id for entry in entries}), Task.closed_by.startswith("user:"))
    dismissed = dict(db.session.execute(tasks.order_by(Task.id)).all())
    new = {e.account_id for e in entries if e.account_id not in dismissed or e.created_at > dismissed[e.account_id]}
    NEEDS_ADDRESS.open_many(Account, {account_id: {} for account_id in new})
    give_links([entry for entry in entries if not entry.link_id])


def _awaiting_address() -> Any:
    tasks = select(Task.record_id).filter_by(record_type=Account.__tablename__, kind=NEEDS_ADDRESS.name, closed_at=None)
    return tasks.join(Account, Account.id == Task.record_id)


def _has_new_address() -> bool:
    return db.session.scalar(_awaiting_address().where(Account.email.is_not(None)).limit(1)) is not None


@job("invitations", N_("Invite customers who now have an address"), cron="10 * * * *", is_wanted=_has_new_address)
def invite_at_new_addresses() -> None:
    """Close the tasks of customers who have an address by now or owe nothing, and write their invitations."""
    unreachable = select(Entry.id).filter_by(status=EntryStatus.OPEN, type=EntryType.DEBIT, contact=None)
    answered = or_(Account.email.is_not(None), ~unreachable.where(Entry.account_id == Account.id).exists())
    for account_ids in batches(db.session.scalars(_awaiting_address().where(answered)).all(), 100):
        with open_books() as books:
            books.lock(account_ids)
            for entity in all_entities():
                due = select(Entry.id).where(Entry.account_id.in_(account_ids), *due_conditions(entity.id))
                decided = decide(books.entries(db.session.scalars(due)), scheduled=True)
                write_invitations(books, [decision.entry for decision in decided if decision.invites])
            NEEDS_ADDRESS.close_many(Account, account_ids)
