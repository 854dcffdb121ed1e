"""The customer as a column of a list."""

from collections.abc import Callable
from typing import Any

from backoffice.panels import Column, Sorting
from shared.core.i18n import N_
from shared.ledger.accounts import Account


def customer_columns(
    account_of: Callable[[Any], Account | None],
    join: Any,
    without: Any = None,
    otherwise: Callable[[Any], str | None] = lambda row: None,
) -> list[Column]:
    """Return the column for the customer's name, and one for the customer's number that only downloads have.

    `join` is the relationship to the account, and `without` the condition for rows that have none.
    """
    return [
        Column(
            N_("Customer"),
            lambda row: account_of(row) or otherwise(row),
            Sorting((Account.name, Account.id), join, without),
            lead=True,
        ),
        Column(N_("Customer number"), lambda row: (account := account_of(row)) and account.number, download_only=True),
    ]
