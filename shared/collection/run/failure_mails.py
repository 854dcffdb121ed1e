"""The last check of the mails that say a charge has failed and ask the customer to pay another way."""

from dataclasses import replace

from shared.collection.gate.checking import objections
from shared.collection.placeholders import bank_details, demand_of, letter_about, transfer_for
from shared.collection.run.invitations import NO_LONGER_OWED, UNDER_WAY, give_links
from shared.core.db import db
from shared.ledger.books import Books
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.messaging.last_check import Drop, Wait
from shared.messaging.mails import CustomerMail, rewrite_mail
from shared.messaging.outbox import Mail


def failure_mail(entry: Entry, instrument: Instrument) -> CustomerMail:
    give_links([entry])
    letter = letter_about(entry, instrument, BankDetails=bank_details(transfer_for([entry])))
    return replace(letter, demand=demand_of([entry]) | {"instrument": instrument.id})


def check_failure_mail(books: Books, mail: Mail) -> Drop | Wait | None:
    entry, demand = books.entry(mail.entry_id or 0), mail.demand or {}
    if not entry.unpaid:
        return Drop(NO_LONGER_OWED)
    if found := objections([entry]).get(entry.id):
        return Wait(found[0].reason)
    if entry.expected_amount:
        return Wait(UNDER_WAY)
    if demand_of([entry]) | {"instrument": demand["instrument"]} != demand or not entry.link_id:
        rewrite_mail(mail, entry.entity, failure_mail(entry, db.session.get_one(Instrument, demand["instrument"])))
    return None
