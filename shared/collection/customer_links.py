"""Customer links, which open one customer's whole account with one business entity.

A link id is "c." and then, encrypted like a payment link under a key of its own: the last valid day, the account's id,
a digest of the account's identity and link version, and a digest of its e-mail address (0: it had none). So a link ends
when it is revoked, when the address on file changes, when the customer is merged into another, and when a restore
gives the id to another customer.
"""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import date, timedelta

from sqlalchemy import select, update

from shared.collection.links import BadLink, decrypt_numbers, encrypt_numbers
from shared.core.audit import Action
from shared.core.db import db, get
from shared.core.i18n import N_
from shared.core.settings import settings
from shared.ledger.accounts import Account
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity

LIFETIME = timedelta(days=30)
_PREFIX = "c."  # a payment link's id has no dot
_PURPOSE = "customer links"

REVOKED = Action("account.links_revoked", N_("Customer links revoked"))


@dataclass(frozen=True)
class CustomerLink:
    id: str
    account: Account
    entity: BusinessEntity
    last_day: date

    @property
    def path(self) -> str:
        return f"/account/{self.id}/at/{self.entity.slug}"

    @property
    def url(self) -> str:
        return settings().base_url + self.path


def new_customer_link(account: Account, entity: BusinessEntity) -> CustomerLink:
    last_day = entity.today + LIFETIME
    numbers = [last_day.toordinal(), account.id, _identity(account), _address(account)]
    return CustomerLink(_PREFIX + encrypt_numbers(numbers, entity.slug, _PURPOSE), account, entity, last_day)


def make_customer_link(account: Account, entity: BusinessEntity) -> str:
    """Return the address of the customer's page. Nothing is stored. Mail it to `account.email` and nowhere else."""
    return new_customer_link(account, entity).url


def is_customer_link(link_id: str) -> bool:
    return link_id.startswith(_PREFIX)


def open_customer_link(link_id: str, tenant: str) -> CustomerLink:
    """Raises BadLink alike for a link that is forged, of another entity, expired or revoked."""
    if not is_customer_link(link_id):
        raise BadLink
    day, account_id, identity, address = decrypt_numbers(link_id.removeprefix(_PREFIX), tenant, _PURPOSE)
    account = db.session.get(Account, account_id)
    entity = db.session.scalar(select(BusinessEntity).filter_by(slug=tenant))
    if account is None or entity is None or day < entity.today.toordinal():
        raise BadLink
    if identity != _identity(account):
        raise BadLink
    if account.merged_into_id:
        # After a merge, the link opens the account of the customer who stayed. So it is valid only if it was made for
        # the e-mail address which that customer has.
        account, address = get(Account, account.merged_into_id), address or -1
    if address not in (0, _address(account)):
        raise BadLink
    return CustomerLink(link_id, account, entity, date.fromordinal(day))


def revoke_customer_links(account_id: int, reason: str | None = None) -> None:
    """Revoke every link to this customer's page, with all business entities. Payment links keep working."""
    with open_books() as books:
        books.lock([account_id])
        account = get(Account, account_id, lock=True)
        # Random, because counting up could repeat a version that was in use before a restore.
        account.link_version = secrets.randbits(62)
        db.session.execute(
            update(Account).filter_by(merged_into_id=account_id).values(link_version=account.link_version)
        )
        REVOKED.record(account, reason)


def _identity(account: Account) -> int:
    return _digest(f"{account.link_version} {account.created_at.timestamp()} {account.number}")


def _address(account: Account) -> int:
    return _digest(account.email.strip().casefold()) if account.email else 0


def _digest(text: str) -> int:
    return 1 + int.from_bytes(hashlib.sha256(text.encode()).digest()[:6], "big")
