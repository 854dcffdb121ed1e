"""Checking the instrument and the bank account that an entry or an account names for its payments."""

from shared.core.db import db
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.ledger.entities import BankAccount
from shared.ledger.instruments import Instrument


def check_requests(
    account_id: int, entity_id: int | None, instrument_id: int | None, bank_account_id: int | None
) -> None:
    if instrument_id:
        instrument = db.session.get(Instrument, instrument_id)
        if instrument is None or instrument.account_id != account_id or entity_id not in (None, instrument.entity_id):
            raise Refusal(_("This customer has no such mandate or card."))
    if bank_account_id:
        bank_account = db.session.get(BankAccount, bank_account_id)
        if bank_account is None or entity_id not in (None, bank_account.entity_id):
            raise Refusal(_("This business entity has no such bank account."))
