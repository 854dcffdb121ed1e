"""Telling customers once that their saved card is about to expire."""

from dataclasses import replace
from datetime import date, timedelta

from sqlalchemy import or_, select

from shared.collection.placeholders import instrument_values
from shared.core.audit import Action
from shared.core.db import batches, db, get
from shared.core.i18n import N_
from shared.jobs.registry import job
from shared.ledger.accounts import Account
from shared.ledger.books import Books, open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.instruments import Instrument, MoneyFlow
from shared.messaging.last_check import Drop
from shared.messaging.mails import CustomerMail, queue_mails
from shared.messaging.outbox import Mail
from shared.messaging.placeholders import Value
from shared.messaging.templates import MailKind
from shared.providers.wire import end_of_month
from shared.selfservice.cards import saved_cards, setup_offers
from shared.selfservice.link_mails import mail_with_link, renew

_PAGE = "/methods"

TOLD = Action("instrument.expiry_told", N_("The customer was told that the card expires"))


def expires_soon(card: Instrument, today: date) -> bool:
    """Tell whether a card's last month is this one or the next."""
    return card.expires_on is not None and today <= card.expires_on <= _horizon(today)


def _horizon(today: date) -> date:
    next_month = end_of_month(today.year, today.month) + timedelta(1)
    return end_of_month(next_month.year, next_month.month)


@job("card_expiry", N_("Tell customers of expiring cards"), cron="10 9 * * *", per_entity=True, runs_while_paused=False)
def tell_of_expiring_cards(entity_id: int) -> int:
    """Queue one mail for each card that expires soon, if a run would charge it and it can be replaced. Counts them."""
    entity, count = get(BusinessEntity, entity_id), 0
    if not setup_offers(entity):
        return 0
    untold = or_(Instrument.expiry_told_for.is_(None), Instrument.expiry_told_for != Instrument.expires_on)
    expiring = (
        select(Instrument)
        .filter_by(entity_id=entity_id, active=True, incoming_flow=MoneyFlow.UNRESTRICTED)
        .where(Instrument.expires_on.between(entity.today, _horizon(entity.today)), untold)
        .where(Instrument.account.has(Account.email.is_not(None)))
    )
    for account_ids in batches(set(db.session.scalars(expiring.with_only_columns(Instrument.account_id)))):
        with open_books() as books:
            books.lock(account_ids)
            found = db.session.scalars(expiring.where(Instrument.account_id.in_(account_ids))).all()
            cards = [card for card in found if _would_be_charged(card)]
            copies = queue_mails(MailKind.CARD_EXPIRY, entity, [_letter(card) for card in cards])
            for card, copy in zip(cards, copies, strict=True):
                if copy:
                    card.expiry_told_for, card.last_notification = card.expires_on, copy
                    TOLD.record(card)
                    count += 1
    return count


def _would_be_charged(card: Instrument) -> bool:
    return card.account.instrument_id == card.id or saved_cards(card.account_id, card.entity_id)[0] is card


def _values(card: Instrument) -> dict[str, Value]:
    return instrument_values(card) | {"ExpiryDate": card.expires_on}


def _letter(card: Instrument) -> CustomerMail:
    letter = mail_with_link(card.account, card.entity, _PAGE, **_values(card))
    return replace(letter, demand={"instrument_id": card.id})


def check_expiry_mail(_books: Books, mail: Mail) -> Drop | None:
    card = get(Instrument, (mail.demand or {})["instrument_id"])
    if not card.active or card.expires_on != card.expiry_told_for:
        return Drop(N_("The card has been renewed or is no longer used"))
    return renew(mail, _PAGE, **_values(card))
