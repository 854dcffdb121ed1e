"""What an account's entries request unless they name something else.

All business entities share the account, while a provider, an instrument or a bank account may be one entity's alone.
"""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import select

from shared.core.db import batches, db
from shared.ledger.accounts import Account
from shared.ledger.entities import BankAccount
from shared.ledger.instruments import Instrument
from shared.providers.configuration import all_providers


class Defaults(NamedTuple):
    provider_id: int | None
    instrument_id: int | None
    bank_account_id: int | None


def defaults_of(accounts: Iterable[Account], entity_id: int) -> dict[int, Defaults]:
    """Return each account's defaults by its id, leaving out those that this business entity cannot use."""
    named = {a.id: Defaults(a.provider_id, a.instrument_id, a.bank_account_id) for a in accounts}
    if not any(map(any, named.values())):
        return named
    providers = {p.id for p in all_providers() if not p.entity_ids or entity_id in p.entity_ids}
    bank_accounts = set(db.session.scalars(select(BankAccount.id).filter_by(entity_id=entity_id)))
    instruments: set[int] = set()
    for batch in batches({defaults.instrument_id for defaults in named.values()} - {None}):
        ours = select(Instrument.id).where(Instrument.entity_id == entity_id, Instrument.id.in_(batch))
        instruments.update(db.session.scalars(ours))
    return {
        account_id: Defaults(
            provider_id if provider_id in providers else None,
            instrument_id if instrument_id in instruments else None,
            bank_account_id if bank_account_id in bank_accounts else None,
        )
        for account_id, (provider_id, instrument_id, bank_account_id) in named.items()
    }
