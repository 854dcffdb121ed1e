"""The customer's own page."""

from flask import Response

from portal.account_state import ACCOUNT, AccountVisit
from portal.blueprint import portal


@portal.get(ACCOUNT)
def account(link_id: str, tenant: str) -> Response:
    return AccountVisit.of(link_id, tenant).show("account_base")
