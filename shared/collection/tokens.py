"""Providers' tokens as payment instruments."""

from sqlalchemy import select

from shared.collection.checkouts import checkout_of
from shared.core.db import db, transaction
from shared.core.i18n import N_
from shared.ledger.instruments import Instrument, InstrumentType, activate, add_instrument, deactivate
from shared.ledger.payments import Payment
from shared.providers.gateway import Token, TokenReport

NOT_YET_USABLE = N_("The provider has not confirmed it yet")


def save_token(payment: Payment, token: Token) -> None:
    """Keep the token of a checkout, but only if the buyer agreed to that when it was opened."""
    checkout = checkout_of(payment)
    if checkout is None or checkout.consent is None:
        return
    owner = {"account_id": payment.account_id, "entity_id": payment.entity_id, "provider_id": payment.provider_id}
    instrument = db.session.scalar(select(Instrument).filter_by(**owner, token=token.token))
    if instrument is None:
        instrument = Instrument(
            **owner,
            type=InstrumentType.ONLINE,
            token=token.token,
            provider_customer=token.customer,
            consent=checkout.consent,
            active=token.usable,
            deactivation_reason=None if token.usable else NOT_YET_USABLE,
        )
        add_instrument(instrument)
    _update(instrument, token)
    payment.instrument_id = instrument.id


def apply_token_report(provider_id: int, report: TokenReport) -> bool:
    """Returns whether the token is one of ours."""
    with transaction():
        query = select(Instrument).filter_by(provider_id=provider_id, token=report.token.token).with_for_update()
        instruments = db.session.scalars(query).all()
        for instrument in instruments:
            if report.token.ended is None:
                _update(instrument, report.token)
            elif instrument.active or instrument.deactivation_reason == NOT_YET_USABLE:
                deactivate(instrument, report.token.ended)
        return bool(instruments)


def _update(instrument: Instrument, token: Token) -> None:
    for name in ("method", "brand", "last_digits", "expires_on", "holder"):
        setattr(instrument, name, getattr(token, name) or getattr(instrument, name))
    if token.usable and instrument.deactivation_reason == NOT_YET_USABLE:
        activate(instrument)
