"""Renewing our EBICS keys, which last a year, and disabling an access whose keys have expired.

New keys are stored before they are sent to the bank, and no key is deleted while the bank may still expect it.
"""

from dataclasses import replace

from shared.banking.ebics.accesses import NEEDS_ATTENTION, AccessStatus, BankAccess, unsealed
from shared.banking.ebics.codes import BAD_AUTHENTICATION, has_code, in_plain_words
from shared.banking.ebics.h005.client import Client
from shared.banking.ebics.h005.errors import BadSignature, EbicsError
from shared.core.audit import Action
from shared.core.db import get, transaction
from shared.core.i18n import N_, _
from shared.core.tasks import TaskKind

RENEWED = Action("ebics.renewed", N_("Keys renewed"))
NOT_RENEWED = Action("ebics.not_renewed", N_("The keys could not be renewed"))
STOPPED = Action("ebics.stopped", N_("Out of use: %(status)s"))

EXPIRING = TaskKind(
    "ebics_expiring",
    N_("Bank keys expire soon"),
    N_("Our keys expire on %(day)s. Any use of the access renews them; after that day it must be initialised anew."),
    N_("Renew the keys"),
)


def renew(access_id: int, client: Client) -> Client:
    """Send new keys to the bank (HCS), and return a client with whichever keys the bank has afterwards.

    After a failed renewal, the next one offers the same new keys again.
    """
    access = get(BankAccess, access_id)
    sealed = access.sealed_next_keys or access.make_keys()
    with transaction():
        access = get(BankAccess, access_id, lock=True)
        access.sealed_next_keys, access.renewal_in_doubt = sealed, True
    try:
        client.change_keys(unsealed(sealed))
    except EbicsError as error:
        client = clear_doubt(access_id, client)
        with transaction():
            if (access := get(BankAccess, access_id)).sealed_next_keys:
                NOT_RENEWED.record(access, in_plain_words(error))
        return client
    return _promote(access_id, client)


def clear_doubt(access_id: int, client: Client) -> Client:
    """Find out whether the bank has our new or our old keys, and return a client with those that work.

    Each set is tried with one harmless request (HTD).
    """
    new = replace(client, keys=unsealed(get(BankAccess, access_id).sealed_next_keys or ""))
    if _refusal(new) is None:
        return _promote(access_id, client)
    refusal = _refusal(client)
    with transaction():
        access = get(BankAccess, access_id, lock=True)
        if refusal is None:
            access.renewal_in_doubt = False
            return client
        if has_code(refusal, BAD_AUTHENTICATION):
            stop(access, AccessStatus.LOCKED_OUT, _("The bank accepts neither our old keys nor our new ones."))
        elif has_code(refusal, "091208"):
            access.renewal_in_doubt = False
    raise refusal


def _refusal(client: Client) -> EbicsError | None:
    """Try a client's keys, and return the bank's refusal of them or None. Any other failure is raised."""
    try:
        if contract := client.download_contract():
            client.acknowledge(contract)
    except EbicsError as error:
        # Some banks do not sign an answer to a request that they could not authenticate.
        claimed = isinstance(error, BadSignature) and error.claimed_code == BAD_AUTHENTICATION
        if claimed or has_code(error, BAD_AUTHENTICATION, "091208"):
            return error
        raise
    return None


def _promote(access_id: int, client: Client) -> Client:
    with transaction():
        access = get(BankAccess, access_id, lock=True)
        access.use_keys(access.sealed_next_keys or "")
        RENEWED.record(access)
        EXPIRING.close(access)
        return replace(client, keys=access.keys)


def stop(access: BankAccess, status: AccessStatus, cause: str) -> None:
    if access.status is not status:
        access.status = status
        STOPPED.record(access, cause, status=status)
        EXPIRING.close(access)
        NEEDS_ATTENTION.close(access)
        NEEDS_ATTENTION.open(access, cause=cause)


def check_expiry(access_id: int) -> None:
    """Raise a task in the keys' last 30 days, and disable the access once they have expired.

    An access whose renewal got no answer is not disabled, because the bank may have the new keys.
    """
    with transaction():
        access = get(BankAccess, access_id, lock=True)
        if access.status not in (AccessStatus.WAITING, AccessStatus.TO_CONFIRM, AccessStatus.READY):
            return
        if access.has_expired and not access.renewal_in_doubt:
            stop(access, AccessStatus.EXPIRED, _("Our keys have expired. Initialise the access anew."))
        elif access.is_due_for_renewal and access.expires_at:
            EXPIRING.open(access, day=access.expires_at.date())
