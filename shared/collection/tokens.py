"""Providers' tokens as payment instruments."""

from collections.abc import Callable
from typing import Any

from sqlalchemy import select

from shared.collection.checkouts import checkout_of
from shared.core import clock
from shared.core.db import db, get, release, transaction
from shared.core.i18n import N_
from shared.core.pause import is_paused
from shared.ledger.accounts import Account
from shared.ledger.instruments import DeactivationCode, Instrument, InstrumentType, activate, add_instrument, deactivate
from shared.ledger.payments import Channel, Payment
from shared.providers.configuration import Provider, TokenStorage
from shared.providers.gateway import Done, Method, Token, TokenReport
from shared.providers.key_proof import key_is_in_doubt_for

NOT_YET_USABLE = N_("The provider has not confirmed it yet")
TO_BE_REMOVED = N_("Consent withdrawn; still to be removed at the provider")
WITHDRAWN = N_("Consent withdrawn; removed at the provider")


def consent_text(storage: TokenStorage, method: Method) -> str | None:
    """Return the key of the page text that asks or tells the buyer about saving, or None if nothing is saved."""
    if storage is TokenStorage.DISABLED or not method.can_recur:
        return None
    return "consent_notice" if storage is TokenStorage.INDIRECT_CONSENT else "consent_switch"


def consent_given(
    storage: TokenStorage, method: Method, switched_on: bool, wording: Callable[[str], str], locale: str
) -> dict[str, Any] | None:
    """Return the evidence of consent to keep with the token, or None if the token must not be saved.

    The configured mode decides, whatever the buyer's form claims.
    """
    text = consent_text(storage, method)
    if text is None or not (switched_on or storage is TokenStorage.INDIRECT_CONSENT):
        return None
    return {"mode": storage.value, "wording": wording(text), "locale": locale, "time": clock.now().isoformat()}


def save_token(payment: Payment, token: Token) -> None:
    """Keep the token of a checkout, but only if the buyer agreed to that when it was opened."""
    checkout = checkout_of(payment)
    if checkout is None or checkout.consent is None:
        return
    owner = payment.account_id, payment.entity_id, payment.provider_id
    payment.instrument_id = keep_token(*owner, token, checkout.request, checkout.consent).id


def keep_token(
    account_id: int | None,
    entity_id: int,
    provider_id: int | None,
    token: Token,
    request: dict[str, Any],
    consent: dict[str, Any],
) -> Instrument:
    """Add or update the instrument for a token that a checkout's `request` asked to save, with this consent."""
    owner = {"account_id": account_id, "entity_id": entity_id, "provider_id": provider_id}
    instrument = db.session.scalar(select(Instrument).filter_by(**owner, token=token.token).with_for_update())
    if instrument is None:
        instrument = Instrument(
            **owner,
            type=InstrumentType.ONLINE,
            token=token.token,
            provider_customer=token.customer or request["customer"] or request["buyer_reference"],
            consent=consent,
            active=token.usable,
            deactivation_reason=None if token.usable else NOT_YET_USABLE,
            deactivation_code=None if token.usable else DeactivationCode.UNCONFIRMED,
        )
        add_instrument(instrument)
    elif (withdrawn := (instrument.consent or {}).get("withdrawn")) and withdrawn < consent["time"]:
        # The buyer has agreed anew, and the provider gave out the same token again.
        instrument.consent, instrument.deactivation_reason = consent, NOT_YET_USABLE
        instrument.deactivation_code = DeactivationCode.UNCONFIRMED
    _update(instrument, token)
    return instrument


def note_first_capture(payment: Payment) -> None:
    """Count the payment that saved a token as its first success, so that the run prefers it to older tokens."""
    if payment.channel is Channel.LINK and payment.instrument_id and payment.collected_at:
        instrument = get(Instrument, payment.instrument_id, lock=True)
        if instrument.last_success_at is None or instrument.last_success_at < payment.collected_at:
            instrument.note_capture(payment.size, payment.currency, succeeded=True)


def note_debit_token(payment: Payment) -> None:
    """Mark a payment's token as a SEPA mandate if its method is not known, as with a token that was imported."""
    if payment.instrument_id and payment.method is None:
        instrument = get(Instrument, payment.instrument_id, lock=True)
        instrument.method = instrument.method or "sepa_debit"


def drop_saved_token(payment: Payment, reason: str) -> None:
    """Deactivate the token that a checkout saved, because its first debit has shown that it cannot be used."""
    if payment.instrument_id and _in_use(instrument := get(Instrument, payment.instrument_id, lock=True)):
        deactivate(instrument, reason)


def withdraw_consent(instrument_id: int) -> None:
    """Stop using a token at once, then remove it at the provider. If that fails, recovery tries again."""
    with transaction():
        end_consent(get(Instrument, instrument_id, lock=True))
    remove_at_provider(instrument_id)


def end_consent(instrument: Instrument) -> None:
    """Stop using a token that the caller has locked, and mark it to be removed at the provider."""
    if instrument.deactivation_code not in (DeactivationCode.TO_BE_REMOVED, DeactivationCode.REMOVED):
        instrument.consent = {**(instrument.consent or {}), "withdrawn": clock.now().isoformat()}
        deactivate(instrument, TO_BE_REMOVED, DeactivationCode.TO_BE_REMOVED)


def remove_at_provider(instrument_id: int) -> None:
    instrument = get(Instrument, instrument_id)
    if instrument.deactivation_code is not DeactivationCode.TO_BE_REMOVED or is_paused():
        return
    gateway = get(Provider, instrument.provider_id or 0).gateway
    token = Token(instrument.provider_customer, instrument.token or "")
    release()
    # A token that the provider does not know counts as removed, but under a wrong key it knows none.
    if isinstance(gateway.remove_token(token), Done) and not key_is_in_doubt_for(instrument_id):
        with transaction():
            instrument = get(Instrument, instrument_id, lock=True)
            if instrument.deactivation_code is DeactivationCode.TO_BE_REMOVED:
                deactivate(instrument, WITHDRAWN, DeactivationCode.REMOVED)


def apply_token_report(provider_id: int, report: TokenReport) -> bool:
    """Update a token from a provider's report. Returns whether the token is one of ours."""
    with transaction():
        query = select(Instrument).filter_by(provider_id=provider_id, token=report.token.token).with_for_update()
        instruments = db.session.scalars(query).all()
        for instrument in instruments:
            _update(instrument, report.token)
        return bool(instruments)


def _update(instrument: Instrument, token: Token) -> None:
    for name in ("method", "brand", "last_digits", "expires_on", "holder", "provider_mandate"):
        setattr(instrument, name, getattr(token, name) or getattr(instrument, name))
    if token.ended:
        if _in_use(instrument):
            deactivate(instrument, token.ended)
    elif token.usable and instrument.deactivation_code is DeactivationCode.UNCONFIRMED:
        activate(instrument)


def _in_use(instrument: Instrument) -> bool:
    return instrument.active or instrument.deactivation_code is DeactivationCode.UNCONFIRMED


def add_token(account_id: int, entity_id: int, provider_id: int, customer: str, token: str) -> Instrument:
    """Add a token that was saved at the provider by other means. One that is known already is left as it is."""
    identity = {"account_id": account_id, "entity_id": entity_id, "provider_id": provider_id, "token": token}
    with transaction():
        get(Account, account_id, lock=True)
        known = db.session.scalar(select(Instrument).filter_by(**identity))
        return known or add_instrument(Instrument(type=InstrumentType.ONLINE, provider_customer=customer, **identity))
