"""Setting up a bank access step by step. Each step is stored, because the bank takes days between some of them."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

from sqlalchemy import delete, select

from shared.banking.ebics import presets
from shared.banking.ebics.accesses import NEEDS_ATTENTION, AccessStatus, BankAccess, ServedAccount
from shared.banking.ebics.codes import WRONG_STATE, has_code
from shared.banking.ebics.connection import BankError, alone_with, connected, newcomer, note_contact, transport_of
from shared.banking.ebics.h005.client import supported_versions
from shared.banking.ebics.h005.contract import read_contract
from shared.banking.ebics.h005.errors import EbicsError, NotSent, Refused
from shared.banking.ebics.h005.requests import SignatureFlag
from shared.banking.ebics.h005.services import Service
from shared.banking.ebics.presets import Purpose
from shared.banking.ebics.renewal import EXPIRING, stop
from shared.banking.ebics.service_review import DOUBTFUL
from shared.core.addresses import checked_url
from shared.core.audit import Action
from shared.core.db import db, exclusively, get, insert_rows, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _

SAVED = Action("ebics.saved", N_("Access data saved"))
KEYS_SENT = Action("ebics.keys_sent", N_("Our keys were sent to the bank"))
BANK_KEYS_FETCHED = Action("ebics.bank_keys_fetched", N_("The bank's keys were fetched"))
CONFIRMED = Action("ebics.confirmed", N_("The bank's keys were confirmed: %(authentication)s, %(encryption)s"))
CONTRACT_FETCHED = Action("ebics.contract_fetched", N_("The bank's list of accounts and services was fetched"))
SERVICES_SET = Action("ebics.services_set", N_("Services changed"))
ACCOUNTS_SET = Action("ebics.accounts_set", N_("Bank accounts chosen: %(count)s"))
RESTARTED = Action("ebics.restarted", N_("Set back, to be initialised anew"))

_IDS = {"host_id": r"[!-~]{1,35}", "partner_id": r"[a-zA-Z0-9,=]{1,35}", "user_id": r"[a-zA-Z0-9,=]{1,35}"}


def save_access(access_id: int | None, values: Mapping[str, str]) -> BankAccess:
    """Create or change an access from name, url, host_id, partner_id, user_id, country and signature_flag.

    The three IDs cannot be changed once our keys have been sent to the bank.
    """
    ids = {name: values[name].strip() for name in _IDS if name in values}
    for name, text in ids.items():
        if not re.fullmatch(_IDS[name], text):
            raise Refusal(_("“%(value)s” is not an EBICS ID. Copy it from the bank's letter.", value=text))
    if not values["name"].strip() or values["country"] not in presets.COUNTRIES:
        raise Refusal(_("The access needs the bank's name and country."))
    url = _checked_address(values["url"])
    with transaction():
        exclusively("bank accesses")
        access = get(BankAccess, access_id, lock=True) if access_id else BankAccess(status=AccessStatus.NEW)
        if any(getattr(access, name) != text for name, text in ids.items()):
            if (access.signature_key_sent, access.message_keys_sent) != (None, None):
                raise Conflict(_("The bank has our keys under these IDs. Initialise the access anew to change them."))
            if db.session.scalar(select(BankAccess.id).filter_by(**ids)):
                raise Conflict(_("Another access has these IDs."))
        if access.country != values["country"] and not access.contract_file:
            access.services = presets.preset(values["country"])
        for name, text in (ids | {"name": values["name"].strip(), "url": url, "country": values["country"]}).items():
            setattr(access, name, text)
        access.signature_flag = SignatureFlag(values.get("signature_flag", SignatureFlag.DISTRIBUTED))
        db.session.add(access)
        SAVED.record(access)
    return access


def _checked_address(address: str) -> str:
    """Insist on HTTPS, except for a loopback address. EBICS signs no downloaded data, so only TLS protects it."""
    parts, is_local = urlsplit(address := checked_url(address)), False
    with suppress(ValueError):
        is_local = ip_address(parts.hostname or "").is_loopback
    if (parts.scheme != "https" and not is_local) or parts.username is not None:
        raise Refusal(_("The bank's address must start with https:// and hold no user name."))
    return address


def send_keys(access_id: int) -> None:
    """Make our keys and send them to the bank (INI and HIA). A second call sends only what has not arrived."""
    with alone_with(access_id) as access:
        _expect(access, AccessStatus.NEW)
        if "H005" not in supported_versions(transport_of(access), access.host_id):
            raise BankError(_("The bank does not offer EBICS 3.0 at this address."))
        if (access.signature_key_sent, access.message_keys_sent) == (None, None):
            sealed = access.make_keys()
            with transaction():
                get(BankAccess, access_id, lock=True).use_keys(sealed)
        client = newcomer(access)
        steps = {"signature_key_sent": client.send_signature_key, "message_keys_sent": client.send_message_keys}
        for mark, send in steps.items():
            if (before := getattr(access, mark)) is not True:
                _set(access_id, **{mark: False})
                try:
                    send()
                except EbicsError as error:
                    # After a lost answer, "wrong state" means that the first attempt arrived.
                    if before is None or not has_code(error, WRONG_STATE):
                        _set(access_id, **{mark: before if isinstance(error, NotSent | Refused) else False})
                        raise
                _set(access_id, **{mark: True})
        with transaction():
            KEYS_SENT.record(_set(access_id, status=AccessStatus.WAITING))
            note_contact(access_id, None)


def fetch_bank_keys(access_id: int) -> None:
    """Fetch the bank's public keys (HPB). They are not used until `confirm_bank_keys` has accepted them."""
    with alone_with(access_id) as access:
        _expect(access, AccessStatus.WAITING, AccessStatus.TO_CONFIRM)
        keys = newcomer(access).fetch_bank_keys()
        certificates = {"bank_authentication": keys.authentication.der, "bank_encryption": keys.encryption.der}
        with transaction():
            BANK_KEYS_FETCHED.record(_set(access_id, status=AccessStatus.TO_CONFIRM, **certificates))
            note_contact(access_id, None)


def confirm_bank_keys(access_id: int, authentication_hash: str, encryption_hash: str) -> None:
    """Make the access ready if the fetched keys have the hashes that the bank published in a letter or on its website.

    The hashes may be in the form of EBICS 3 or of EBICS 2.
    """
    with transaction():
        access = get(BankAccess, access_id, lock=True)
        _expect(access, AccessStatus.TO_CONFIRM)
        keys = access.bank_keys
        for certificate, typed in ((keys.authentication, authentication_hash), (keys.encryption, encryption_hash)):
            digits = re.sub(r"[\s:.-]", "", typed)
            if not re.fullmatch(r"[0-9a-fA-F]{64}", digits):
                raise Refusal(_("A hash has 64 characters, from 0 to 9 and A to F."))
            if not certificate.has_digest(bytes.fromhex(digits)):
                raise Refusal(
                    _(
                        "A hash is not that of the key we fetched. Check for a typing error, and that the two are not "
                        "swapped. If it still differs, call the bank: the keys may not be its own."
                    )
                )
        access.status, access.last_error = AccessStatus.READY, None
        hashes = {name: certificate.digest.hex().upper() for name, certificate in vars(keys).items()}
        CONFIRMED.record(access, None, **hashes)
        NEEDS_ATTENTION.close(access)


def fetch_contract(access_id: int) -> None:
    """Fetch the bank's list of accounts and services (HTD), and fit the access's services to that list."""
    with connected(access_id, retrying=True) as client:
        if (download := client.download_contract()) is None:
            raise BankError(_("The bank has no list of accounts and services for this user."))
        permissions = read_contract(download.content).permissions
        with transaction():
            access = _set(access_id, contract_file=download.content)
            if permissions:
                access.services = presets.fitted(access.services, permissions)
            CONTRACT_FETCHED.record(access)
        client.acknowledge(download)


def set_services(access_id: int, names: Mapping[Purpose, str]) -> None:
    """Store the services that a user has chosen for each purpose. An empty name switches that purpose off."""
    with transaction():
        access = get(BankAccess, access_id, lock=True)
        permitted = [permission.service for permission in contract.permissions] if (contract := access.contract) else []
        access.services = {p: _checked_service(p, name, permitted) for p, name in names.items() if name.strip()}
        access.services_reviewed = True
        SERVICES_SET.record(access)
        DOUBTFUL.close(access)


def _checked_service(purpose: Purpose, name: str, permitted: Sequence[Service]) -> Service:
    try:
        service = Service.parse(name)
    except ValueError:
        raise Refusal(_("“%(value)s” is not a service such as EOP/DE/-/ZIP/camt.053.", value=name)) from None
    if not presets.serves(purpose, service):
        raise Refusal(_("%(service)s cannot be used for: %(purpose)s.", service=service, purpose=_(purpose)))
    if permitted and service not in permitted:
        raise Refusal(_("%(service)s is not in the bank's list of services.", service=service))
    return service


def serve_accounts(access_id: int, bank_account_ids: Sequence[int]) -> None:
    """Set the bank accounts that use this access, taking them from any other access that served them."""
    with transaction():
        exclusively("bank accesses")
        replaced = (ServedAccount.access_id == access_id) | ServedAccount.bank_account_id.in_(bank_account_ids)
        db.session.execute(delete(ServedAccount).where(replaced))
        insert_rows(ServedAccount, [{"access_id": access_id, "bank_account_id": key} for key in set(bank_account_ids)])
        ACCOUNTS_SET.record(access := get(BankAccess, access_id), count=len(set(bank_account_ids)))
        db.session.expire(access, ["accounts"])


def renew_keys(access_id: int) -> None:
    with connected(access_id, renewing=True):
        if get(BankAccess, access_id).sealed_next_keys:
            raise BankError(_("The keys could not be renewed. The timeline has the cause."))


def suspend(access_id: int) -> None:
    """Have the bank stop accepting our keys (SPR), for instance because they may have leaked."""
    with connected(access_id) as client:
        client.suspend()
        with transaction():
            access = get(BankAccess, access_id, lock=True)
            stop(access, AccessStatus.SUSPENDED, _("The user is suspended. Initialise the access anew."))


def start_over(access_id: int) -> None:
    """Delete all keys, so that the access can be initialised anew. The bank must reset or suspend the user first."""
    with alone_with(access_id), transaction():
        forgotten = (
            *("sealed_keys", "sealed_next_keys", "keys_made_at", "expires_at", "last_error"),
            *("signature_key_sent", "message_keys_sent", "bank_authentication", "bank_encryption"),
        )
        access = _set(access_id, status=AccessStatus.NEW, renewal_in_doubt=False, **dict.fromkeys(forgotten))
        RESTARTED.record(access)
        NEEDS_ATTENTION.close(access)
        EXPIRING.close(access)


def _expect(access: BankAccess, *statuses: AccessStatus) -> None:
    if access.status not in statuses:
        raise Conflict(_("This is no longer possible. The record has changed meanwhile."))


def _set(access_id: int, **values: object) -> BankAccess:
    with transaction():
        access = get(BankAccess, access_id, lock=True)
        for name, value in values.items():
            setattr(access, name, value)
        db.session.flush()
    return access
