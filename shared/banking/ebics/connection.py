"""Connecting to the bank through an access.

Only one exchange runs at a time, the keys are checked first, and failures are raised in plain words.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from shared.banking.ebics.accesses import NEEDS_ATTENTION, AccessStatus, BankAccess
from shared.banking.ebics.codes import BAD_AUTHENTICATION, BANK_KEYS_OUTDATED, has_code, in_plain_words
from shared.banking.ebics.h005 import transport
from shared.banking.ebics.h005.client import Client, KeyExchangeClient, Transport
from shared.banking.ebics.h005.errors import BadSignature, EbicsError
from shared.banking.ebics.h005.keys import BankKeys
from shared.banking.ebics.renewal import check_expiry, clear_doubt, renew, stop
from shared.core import clock
from shared.core.db import db, get, release, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import _
from shared.core.pause import is_paused, refuse_while_paused
from shared.core.process_locks import holding

PATIENCE_SECONDS = 60


class BankError(Refusal):
    """An exchange with the bank failed."""


def transport_of(access: BankAccess) -> Transport:
    url = access.url

    def post(request: bytes) -> bytes:
        release()
        return transport.post(url, request)

    return post


def newcomer(access: BankAccess) -> KeyExchangeClient:
    return KeyExchangeClient(transport_of(access), clock.now, access.subscriber, access.keys)


def lock_name(access_id: int) -> str:
    return f"ebics-{access_id}"


@contextmanager
def alone_with(access_id: int) -> Iterator[BankAccess]:
    """Lock an access against every other exchange. A failure is noted on the access and raised as BankError."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with holding(lock_name(access_id)) as ours:
            if ours:
                release()
                db.session.expire_all()
                try:
                    yield get(BankAccess, access_id)
                except EbicsError as error:
                    note_contact(access_id, in_plain_words(error))
                    raise BankError(in_plain_words(error)) from error
                return
        time.sleep(0.2)
    raise Conflict(_("Another exchange with this bank is going on. Try again in a few minutes."))


@contextmanager
def connected(access_id: int, *, renewing: bool = False, retrying: bool = False) -> Iterator[Client]:
    """Lock a ready access and yield a client for it. Keys that expire within 30 days are renewed first.

    With `renewing`, the keys are renewed in any case. With `retrying`, which is for a user's own request, an access
    that is locked out is tried too.
    """
    if renewing:
        refuse_while_paused()
    with alone_with(access_id) as access:
        check_expiry(access_id)
        if access.status is not AccessStatus.READY and not (retrying and access.status is AccessStatus.LOCKED_OUT):
            message = _("The bank access %(name)s cannot be used. Its status is: %(status)s.")
            raise Conflict(message % {"name": access.name, "status": _(access.status)})
        client = Client(transport_of(access), clock.now, access.subscriber, access.keys, access.bank_keys)
        try:
            if access.renewal_in_doubt:
                client = clear_doubt(access_id, client)
                _unlock(access_id)
            # A paused installation may be a copy, and renewing the keys there would lock the real one out.
            if renewing or (access.is_due_for_renewal and not is_paused()):
                client = renew(access_id, client)
            yield client
        except EbicsError as error:
            _learn_from(access_id, error)
            raise
        note_contact(access_id, None)


def note_contact(access_id: int, error: str | None) -> None:
    with transaction():
        access = get(BankAccess, access_id, lock=True)
        access.last_error = error
        if error is None:
            access.last_contact_at = clock.now()


def _unlock(access_id: int) -> None:
    with transaction():
        if (access := get(BankAccess, access_id, lock=True)).status is AccessStatus.LOCKED_OUT:
            access.status = AccessStatus.READY
            NEEDS_ATTENTION.close(access)


def _learn_from(access_id: int, error: EbicsError) -> None:
    if isinstance(error, BadSignature) or has_code(error, BANK_KEYS_OUTDATED):
        with suppress(EbicsError):
            _compare_bank_keys(access_id, newcomer(get(BankAccess, access_id)).fetch_bank_keys())
    elif has_code(error, BAD_AUTHENTICATION):
        with transaction():
            # The bank may have taken a renewal after we last asked.
            access = get(BankAccess, access_id, lock=True)
            access.renewal_in_doubt = access.sealed_next_keys is not None


def _compare_bank_keys(access_id: int, fetched: BankKeys) -> None:
    with transaction():
        access = get(BankAccess, access_id, lock=True)
        if fetched != access.bank_keys:
            access.bank_authentication, access.bank_encryption = fetched.authentication.der, fetched.encryption.der
            stop(access, AccessStatus.TO_CONFIRM, _("The bank has new keys. Compare and confirm their hashes."))
