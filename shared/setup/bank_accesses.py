"""Choosing the bank accounts of an access from the bank's list."""

from collections.abc import Collection

from sqlalchemy import select

from shared.banking.ebics.accesses import BankAccess
from shared.banking.ebics.initialising import serve_accounts
from shared.core.db import db, get, transaction
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.setup.entities import save_bank_account


def choose_accounts(access_id: int, ibans: Collection[str], entity: BusinessEntity) -> None:
    """Choose the bank accounts that an EBICS access serves. Those not yet set up in Tallyport are added to `entity`."""
    with transaction():
        access = get(BankAccess, access_id)
        ours = {account.iban: account for account in db.session.scalars(select(BankAccount))}
        for listed in contract.accounts if (contract := access.contract) else ():
            if listed.iban in ibans and listed.iban not in ours:
                values = {"bic": listed.bic, "currency": listed.currency, "bank_name": access.name}
                ours[listed.iban] = save_bank_account(entity, listed.iban, values)
        serve_accounts(access_id, [account.id for iban, account in ours.items() if iban in ibans])
