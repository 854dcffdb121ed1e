"""Whether the stored key reaches the account that has a token. Under a wrong key, every token seems to be gone."""

from sqlalchemy import select

from shared.core.db import db, get, release
from shared.ledger.instruments import Instrument
from shared.ledger.payments import MOVED, Payment
from shared.providers.configuration import Provider
from shared.providers.key_change import Evidence, knows, lookup_of

_OTHER_CUSTOMERS = 3


def key_is_right_for(instrument_id: int, another_worked: bool = False) -> bool:
    """Tell whether our key reaches the provider account in which this token was saved.

    Its own customer and payments are asked about first, because other tokens may have been saved under a wrong key.
    """
    instrument = get(Instrument, instrument_id)
    gateway, customer = get(Provider, instrument.provider_id or 0).gateway, instrument.provider_customer
    paid = select(Payment).filter_by(account_id=instrument.account_id, instrument_id=instrument_id)
    paid = paid.where(Payment.status.in_(MOVED), Payment.provider_payment_id.is_not(None), Payment.origin_id.is_(None))
    own_payment = next(map(lookup_of, db.session.scalars(paid.order_by(Payment.id.desc()).limit(1))), None)
    others = select(Instrument.provider_customer).filter_by(provider_id=instrument.provider_id, active=True)
    others = others.where(Instrument.provider_customer != customer).order_by(Instrument.id).limit(_OTHER_CUSTOMERS)
    other_customers: list[Evidence] = list(filter(None, db.session.scalars(others)))
    release()
    if customer and knows(gateway, customer):
        return True
    if own_payment and (known := knows(gateway, own_payment)) is not None:
        return known
    return another_worked or any(knows(gateway, other) for other in other_customers)


def key_is_in_doubt_for(instrument_id: int) -> bool:
    """Tell whether the provider denies knowing this token's customer, and nothing else shows our key to be right."""
    instrument = get(Instrument, instrument_id)
    gateway, customer = get(Provider, instrument.provider_id or 0).gateway, instrument.provider_customer
    others = select(Instrument.id).filter_by(provider_id=instrument.provider_id, active=True)
    # Adyen forgets a customer with their last token, and cannot look payments up. Only other customers can tell there.
    can_tell = gateway.can_look_up or db.session.scalar(others.where(Instrument.provider_customer != customer).limit(1))
    release()
    return bool(customer and can_tell and knows(gateway, customer) is False and not key_is_right_for(instrument_id))
