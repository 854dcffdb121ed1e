"""Payment links: entry ids under authenticated encryption, bound to the business entity's slug.

A link id is base64url of: the key's id, then AES-SIV of the last valid day (0: none) and of each entry's id and link
version. Numbers are written as varints. Links are in people's mailboxes, so this format never changes.

An entry's link version starts at a random number, so a link opens no other entry that gets the same id after a restore.
"""

import base64
import binascii
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from sqlalchemy import select
from sqlalchemy.orm import joinedload

from shared.core.audit import Action
from shared.core.db import db
from shared.core.errors import Conflict, NotFound, Refusal
from shared.core.i18n import N_, _
from shared.core.keys import UnknownKey, keyring
from shared.core.settings import settings
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryType, was_revoked

MAX_ENTRIES = 100
_PURPOSE = "payment links"
_prepared = lru_cache(maxsize=16)(AESSIV)

REVOKED = Action("entry.links_revoked", N_("Payment links revoked"))


class BadLink(NotFound):
    """The link is forged, revoked, or of another installation. The visitor is not told which."""


@dataclass(frozen=True)
class Link:
    id: str
    entity: BusinessEntity
    entries: list[Entry]
    expired: bool

    @property
    def url(self) -> str:
        return link_url(self.id, self.entity)


class LinkMaker:
    """Makes link ids for one business entity, quickly enough for a large import."""

    def __init__(self, entity: BusinessEntity) -> None:
        key_id = keyring().current_id
        self._prefix, self._cipher, self._tenant = _varints([key_id]), _cipher(key_id), [entity.slug.encode()]
        self._last_day = (entity.today + timedelta(entity.link_days)).toordinal() if entity.link_days else 0

    def link_id(self, entries: Iterable[tuple[int, int]]) -> str:
        """Return the link id for these entries, given as pairs of entry id and link version."""
        content = _varints([self._last_day, *(number for pair in entries for number in pair)])
        return _encoded(self._prefix + self._cipher.encrypt(content, self._tenant))


def link_url(link_id: str, entity: BusinessEntity) -> str:
    return f"{settings().base_url}/pay/{link_id}/to/{entity.slug}"


def make_link_id(entries: Sequence[Entry]) -> str:
    if not entries:
        raise Refusal(_("Select at least one entry."))
    if len(entries) > MAX_ENTRIES:
        raise Refusal(_("A link can hold at most %(count)s entries.", count=MAX_ENTRIES))
    if len({(entry.account_id, entry.entity_id, entry.currency) for entry in entries}) > 1:
        raise Conflict(_("All entries of a link must share account, business entity and currency."))
    if any(entry.type is EntryType.CREDIT for entry in entries):
        raise Conflict(_("A credit cannot be paid by link."))
    return LinkMaker(entries[0].entity).link_id(sorted({(entry.id, entry.link_version) for entry in entries}))


def make_link(entries: Sequence[Entry]) -> str:
    """Return the address of a page on which these entries can be paid. Nothing is stored."""
    return link_url(make_link_id(entries), entries[0].entity)


def read_link(link_id: str, tenant: str) -> tuple[date | None, dict[int, int]]:
    """Decrypt a link into its last valid day and its link versions by entry id. The caller must check both."""
    last_day, *numbers = decrypt_numbers(link_id, tenant)
    return date.fromordinal(last_day) if last_day else None, dict(zip(numbers[::2], numbers[1::2], strict=True))


def open_link(link_id: str, tenant: str) -> Link:
    last_day, versions = read_link(link_id, tenant)
    entries = _load(versions)
    if {entry.id: entry.link_version for entry in entries} != versions or entries[0].entity.slug != tenant:
        raise BadLink
    if later := successors(entries):
        entries = _load([*versions, *later])
    entity = entries[0].entity
    return Link(link_id, entity, entries, expired=last_day is not None and last_day < entity.today)


def successors(entries: Sequence[Any]) -> list[int]:
    """Return the ids of the entries that a new payment plan has put in place of these (objects or plain rows).

    A link that was sent out leads on to the new entries, unless their links were revoked.
    """
    ended = [e for e in entries if e.invoice_id and e.assigned_amount == e.open_amount != e.initial_amount]
    since = {entry.invoice_id: entry.created_at for entry in sorted(ended, key=lambda entry: -entry.id)}
    if not since:
        return []
    siblings = select(Entry.id, Entry.invoice_id, Entry.created_at, Entry.link_version).where(
        Entry.invoice_id.in_(since), Entry.type == EntryType.DEBIT, Entry.id.not_in({entry.id for entry in entries})
    )
    later = [row for row in db.session.execute(siblings) if row.created_at > since[row.invoice_id]]
    if any(was_revoked(row.link_version) for row in later):
        raise BadLink
    return [row.id for row in later]


def _load(entry_ids: Iterable[int]) -> list[Entry]:
    query = select(Entry).where(Entry.id.in_(entry_ids)).options(joinedload(Entry.entity), joinedload(Entry.account))
    return sorted(db.session.scalars(query), key=lambda entry: (entry.due_date or date.min, entry.id))


def revoke_links(entry_ids: Sequence[int], reason: str | None = None) -> None:
    """Revoke every payment link that includes one of these entries."""
    with open_books() as books:
        for entry in books.entries(entry_ids):
            entry.link_version += 1
            entry.link_id = None
            REVOKED.record(entry, reason)
            books.touch_entry(entry)


def encrypt_numbers(numbers: Iterable[int], tenant: str, purpose: str) -> str:
    """Make an id in the format of a payment link. Only `decrypt_numbers` with the same tenant and purpose reads it."""
    key_id = keyring().current_id
    return _encoded(_varints([key_id]) + _cipher(key_id, purpose).encrypt(_varints(numbers), [tenant.encode()]))


def decrypt_numbers(link_id: str, tenant: str, purpose: str = _PURPOSE) -> list[int]:
    try:
        raw = base64.urlsafe_b64decode(link_id + "==")
        key_id = next(_numbers(raw[:4]))
        # Base64 has spare bits and skips stray characters, so accept only the exact spelling that we would produce.
        if _encoded(raw) != link_id:
            raise BadLink
        return list(_numbers(_cipher(key_id, purpose).decrypt(raw[len(_varints([key_id])) :], [tenant.encode()])))
    except (binascii.Error, ValueError, StopIteration, InvalidTag, UnknownKey):
        raise BadLink from None


def _cipher(key_id: int, purpose: str = _PURPOSE) -> AESSIV:
    return _prepared(keyring().derive(key_id, purpose, 64))


def _encoded(raw: bytes) -> str:
    return base64.urlsafe_b64encode(raw).decode().rstrip("=")


def _varints(numbers: Iterable[int]) -> bytes:
    written = bytearray()
    for number in numbers:
        while number > 0x7F:
            written.append(number & 0x7F | 0x80)
            number >>= 7
        written.append(number)
    return bytes(written)


def _numbers(raw: bytes) -> Iterator[int]:
    number = shift = 0
    for byte in raw:
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            yield number
            number = shift = 0
