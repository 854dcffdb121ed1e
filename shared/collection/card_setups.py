"""A customer's visit to a provider to save a card without paying, and booking what the provider reports about it."""

import secrets
from collections.abc import Mapping
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import Index, or_, select, update
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.collection.backoff import is_due
from shared.collection.tokens import end_consent, keep_token, remove_at_provider
from shared.core import clock
from shared.core.audit import Action
from shared.core.columns import among, only_among, ref
from shared.core.db import Record, db, get, release, transaction
from shared.core.i18n import N_
from shared.ledger.accounts import Account
from shared.ledger.books import Books, open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.instruments import Instrument, InstrumentType
from shared.providers.configuration import Provider
from shared.providers.gateway import Done, PaymentLookup, PaymentReport, PaymentState, Pending, Token

# After this time nobody asks about a setup any more. A webhook can still complete it.
ASKED_FOR = timedelta(days=30)

REPLACED = Action("instrument.replaced", N_("Replaced by %(card)s"))


class SetupStatus(StrEnum):
    OPEN = "open"
    CONFIRMING = "confirming"  # the customer has entered a card, and its token is not here or not usable yet
    SAVED = "saved"
    FAILED = "failed"
    ENDED = "ended"  # the customer left, or the provider's page never opened


UNFINISHED = (SetupStatus.OPEN, SetupStatus.CONFIRMING)


def new_setup_reference() -> str:
    """Return a reference that no payment can have, so that a setup is never taken for a payment that was lost."""
    return f"TC{secrets.token_hex(12).upper()}"


class CardSetup(Record):
    __tablename__ = "card_setups"
    __table_args__ = (Index("ix_card_setups_unfinished", "id", **only_among("status", UNFINISHED)),)

    account_id: Mapped[int] = mapped_column(ref("accounts"), index=True)
    entity_id: Mapped[int] = mapped_column(ref("entities"))
    provider_id: Mapped[int] = mapped_column(ref("providers"))
    replaces_id: Mapped[int | None] = mapped_column(ref("instruments"))
    instrument_id: Mapped[int | None] = mapped_column(ref("instruments"))
    status: Mapped[SetupStatus] = mapped_column(default=SetupStatus.OPEN)
    reference: Mapped[str] = mapped_column(unique=True)
    link_id: Mapped[str | None]
    return_token: Mapped[str] = mapped_column(unique=True)  # the provider gets this in place of the link
    request: Mapped[dict[str, Any]] = mapped_column()  # as first sent, so that a repeat is the same request
    consent: Mapped[dict[str, Any] | None] = mapped_column()  # erased with the customer; then nothing is saved
    provider_checkout_id: Mapped[str | None]
    provider_payment_id: Mapped[str | None] = mapped_column(index=True)
    url: Mapped[str | None]
    expires_at: Mapped[datetime | None]
    asked_at: Mapped[datetime | None]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)

    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    provider: Mapped[Provider] = relationship(viewonly=True)


def apply_setup_report(provider_id: int, report: PaymentReport) -> bool:
    """Book a report if it is about a setup, and tell whether it is. Order and repeats do not matter."""
    named = [CardSetup.reference == report.reference] if report.reference else []
    named += [CardSetup.provider_payment_id == report.id] if report.id else []
    ours = select(CardSetup.id, CardSetup.account_id).filter_by(provider_id=provider_id)
    if not named or (found := db.session.execute(ours.where(or_(*named))).first()) is None:
        return False
    with open_books() as books:
        # A payment run chooses its cards under this lock, so it sees either the old card or the new one.
        books.lock([found.account_id])
        setup, token = get(CardSetup, found.id, lock=True), report.token
        entered = token is not None or report.state in (PaymentState.PAID, PaymentState.PROCESSING)
        if entered:
            setup.provider_payment_id = setup.provider_payment_id or report.id
        if token and setup.consent and (setup.instrument_id or (token.usable and not token.ended)):
            _save(books, setup, setup.consent, token)
        elif setup.status is SetupStatus.SAVED:
            pass
        elif report.state is PaymentState.FAILED or (token and token.ended):
            setup.status = SetupStatus.FAILED
        elif entered:
            setup.status = SetupStatus.CONFIRMING
        elif report.state is PaymentState.EXPIRED and setup.status is SetupStatus.OPEN:
            setup.status = SetupStatus.ENDED
    return True


def _save(books: Books, setup: CardSetup, consent: dict[str, Any], token: Token) -> None:
    card = keep_token(setup.account_id, setup.entity_id, setup.provider_id, token, setup.request, consent)
    if setup.status is SetupStatus.SAVED:
        return
    setup.status, setup.instrument_id = SetupStatus.SAVED, card.id
    if not card.active:
        setup.status = SetupStatus.FAILED  # the provider gave out a token again that staff or a bank have stopped
        return
    card.chosen_at = clock.now()
    # For a card that it knows, a provider may give out the same token again.
    old = get(Instrument, setup.replaces_id, lock=True) if setup.replaces_id not in (None, card.id) else None
    if old:
        REPLACED.record(old, card=f"#{card.id}")
        end_consent(old)
    _hand_over(books, card, old)


def _hand_over(books: Books, card: Instrument, old: Instrument | None) -> None:
    """Point the customer's open entries and default at the new card, where they name a card that is out of use.

    Those that name the provider of the replaced card `old` get the new card's provider.
    """
    db.session.flush()
    owner = {"account_id": card.account_id, "entity_id": card.entity_id}
    gone = set(db.session.scalars(select(Instrument.id).filter_by(**owner, type=InstrumentType.ONLINE, active=False)))
    entries = books.entries(db.session.scalars(select(Entry.id).filter_by(**owner, status=EntryStatus.OPEN)).all())
    naming: list[Entry | Account] = [*entries, get(Account, card.account_id, lock=True)]
    for record in naming:
        if record.instrument_id in gone:
            record.instrument_id = card.id
        if old and record.provider_id == old.provider_id:
            record.provider_id = card.provider_id


def ask_about_setup(setup_id: int, returned: Mapping[str, str] | None = None) -> None:
    """Fetch a setup's state and book it. A card that it replaces is then removed at the provider."""
    setup = get(CardSetup, setup_id)
    gateway, provider_id, replaces_id = setup.provider.gateway, setup.provider_id, setup.replaces_id
    trace = PaymentLookup(
        reference=setup.reference,
        started_at=setup.created_at,
        checkout_id=setup.provider_checkout_id,
        returned=returned or {},
    )
    if setup.status in UNFINISHED and setup.provider_checkout_id:
        release()
        outcome = gateway.look_up(trace)
        if isinstance(outcome, Done | Pending) and outcome.value:
            apply_setup_report(provider_id, outcome.value)
    if replaces_id:
        remove_at_provider(replaces_id)


def setups_to_watch(*, at_once: bool = False) -> list[int]:
    """End the setups that are too old, and return the ids of those to look up at the provider.

    The look-up finds a saved card for which no webhook came and the customer did not return.
    """
    unfinished, now = among(CardSetup.status, UNFINISHED), clock.now()
    setups = db.session.scalars(select(CardSetup).where(unfinished)).all()
    over = [setup.id for setup in setups if setup.created_at < now - ASKED_FOR]
    askable = (setup for setup in setups if setup.id not in over and setup.provider.gateway.can_look_up)
    due = [setup.id for setup in askable if at_once or is_due(setup.created_at, setup.asked_at)]
    if over or due:
        with transaction():
            changed = update(CardSetup).where(unfinished).execution_options(synchronize_session=False)
            db.session.execute(changed.where(CardSetup.id.in_(over)).values(status=SetupStatus.ENDED))
            db.session.execute(changed.where(CardSetup.id.in_(due)).values(asked_at=now))
    return due
