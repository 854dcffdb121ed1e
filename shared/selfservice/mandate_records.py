"""The models for online mandates: the request, the evidence of the signature, and the settings."""

import hashlib
import hmac
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any, NoReturn

from sqlalchemy import event, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.banking.sepa.area import in_sepa
from shared.banking.sepa.orders import CURRENCY, Scheme
from shared.core import clock
from shared.core.columns import ref
from shared.core.db import Record, db
from shared.core.errors import Refusal
from shared.core.files import StoredFile
from shared.core.i18n import N_, _
from shared.core.keys import keyring
from shared.core.preferences import Preference
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.ledger.instruments import Instrument

# A debit is ordered at most 14 days ahead, and the notice may end just before a run of bank holidays.
LONGEST_NOTICE = 9

_SETTINGS = Preference[dict[str, Any]]("online_mandates", {})


@dataclass(frozen=True)
class MandateSettings:
    enabled: bool = False
    notice_days: int = 3  # between the pre-notification and a debit; the mandate's text names it
    first_limit: int = 1000_00  # in euro cents, for all debits until the first has stood for eight weeks; 0: none
    paper_countries: Sequence[str] = ("NL",)  # whose banks do not accept a click as a signature


def mandate_settings(entity_id: int) -> MandateSettings:
    return MandateSettings(**_SETTINGS.get(entity_id))


def save_mandate_settings(entity: BusinessEntity, chosen: MandateSettings) -> None:
    if not 2 <= chosen.notice_days <= LONGEST_NOTICE:
        raise Refusal(_("The notice must be between 2 and %(most)s days.", most=LONGEST_NOTICE))
    if chosen.first_limit < 0:
        raise Refusal(_("The limit cannot be negative."))
    if unknown := [country for country in chosen.paper_countries if len(country) != 2 or not in_sepa(country)]:
        raise Refusal(_("“%(value)s” is not the code of a SEPA country, such as NL.", value=unknown[0]))
    if chosen.enabled and (lack := lacking(entity)):
        raise Refusal(_(lack))
    _SETTINGS.set(asdict(chosen) | {"paper_countries": sorted(set(chosen.paper_countries))}, entity.id)


def lacking(entity: BusinessEntity) -> str | None:
    """Name what the business entity lacks for a mandate, if anything."""
    if not entity.creditor_id:
        return N_("A mandate names the creditor identifier. Enter it for the business entity first.")
    if not (entity.street and entity.city):
        return N_("A mandate names the creditor's address. Enter it for the business entity first.")
    own = entity.preferred_bank_account(CURRENCY)
    return (
        None if own and in_sepa(own.iban) else N_("Direct debits need an active SEPA account in euros. Add it first.")
    )


def offers_mandates(entity: BusinessEntity) -> bool:
    return mandate_settings(entity.id).enabled and lacking(entity) is None


class RequestStatus(StrEnum):
    REQUESTED = N_("Requested")
    STARTED = N_("Started")  # the customer has seen the mandate, and has not accepted it
    ON_PAPER = N_("Paper form expected")
    TO_CHECK = N_("Signed, to be checked")
    SIGNED = N_("Signed")
    CANCELED = N_("Canceled")


UNSIGNED = (RequestStatus.REQUESTED, RequestStatus.STARTED, RequestStatus.ON_PAPER)


class Doubt(StrEnum):
    """Why a person must look at a signed mandate before it is used."""

    OTHER_NAME = "other_name"
    SHARED_IBAN = "shared_iban"
    DENIED_BEFORE = "denied_before"
    NO_ADDRESS = "no_address"
    REPLACES_B2B = "replaces_b2b"


DOUBTS = {
    Doubt.OTHER_NAME: N_("The account holder's name differs from the customer's."),
    Doubt.SHARED_IBAN: N_("Another customer has the same IBAN."),
    Doubt.DENIED_BEFORE: N_("A debit from this IBAN has come back for lack of a mandate (MD01)."),
    Doubt.NO_ADDRESS: N_("The customer has no e-mail address, so nobody was told of the mandate."),
    Doubt.REPLACES_B2B: N_("It would replace a B2B mandate, under which debits cannot be refunded."),
}


class MandateRequest(Record):
    """A mandate that is not in use yet, started by staff or by the customer. It reserves the mandate's reference."""

    __tablename__ = "mandate_requests"

    account_id: Mapped[int] = mapped_column(ref("accounts"), index=True)
    entity_id: Mapped[int] = mapped_column(ref("entities"))
    instrument_id: Mapped[int | None] = mapped_column(ref("instruments"), index=True)
    status: Mapped[RequestStatus] = mapped_column(index=True)
    scheme: Mapped[Scheme]
    reference: Mapped[str] = mapped_column(unique=True)
    details: Mapped[dict[str, Any] | None] = mapped_column()  # what the customer entered, once signed or printed
    terms: Mapped[dict[str, Any] | None] = mapped_column()  # the days of notice, and the entries that they agreed to
    doubts: Mapped[list[Any] | None] = mapped_column()
    attempts: Mapped[list[Any] | None] = mapped_column()  # when the form was sent within the last day
    requested_at: Mapped[datetime | None]  # when staff last asked
    signed_at: Mapped[datetime | None]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    updated_at: Mapped[datetime] = mapped_column(default=clock.now, onupdate=clock.now)

    account: Mapped[Account] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    instrument: Mapped[Instrument | None] = relationship(viewonly=True)
    signature: Mapped["MandateSignature | None"] = relationship(viewonly=True)


class MandateSignature(Record):
    """What a customer saw and did when they accepted a mandate. It is written once; the seal shows any later change."""

    __tablename__ = "mandate_signatures"

    request_id: Mapped[int] = mapped_column(ref("mandate_requests"), unique=True)
    evidence: Mapped[dict[str, Any]] = mapped_column()
    file_id: Mapped[int] = mapped_column(ref("files"))  # the PDF with the whole IBAN, for a bank that asks for proof
    copy_file_id: Mapped[int] = mapped_column(ref("files"))  # the PDF that the customer was sent
    seal: Mapped[str]

    file: Mapped[StoredFile] = relationship(viewonly=True, foreign_keys=file_id)

    @property
    def is_intact(self) -> bool:
        return hmac.compare_digest(self.seal, seal_of(self.evidence, self.file.content))


@event.listens_for(MandateSignature, "before_update")
def _refuse_change(*_arguments: object) -> NoReturn:
    raise RuntimeError("The evidence of a mandate's signature is never changed.")


def seal_of(evidence: dict[str, Any], pdf: bytes) -> str:
    sealed = json.dumps(evidence, sort_keys=True).encode() + hashlib.sha256(pdf).digest()
    return hmac.digest(keyring().derive(1, "mandate evidence"), sealed, "sha256").hex()


def latest_request(account_id: int, entity_id: int, *statuses: RequestStatus) -> MandateRequest | None:
    query = select(MandateRequest).filter_by(account_id=account_id, entity_id=entity_id)
    query = query.where(MandateRequest.status.in_(statuses)).order_by(MandateRequest.id.desc())
    return db.session.scalar(query.limit(1).execution_options(populate_existing=True))


def active_mandates(account_id: int, entity_id: int) -> Sequence[Instrument]:
    """Return the recurrent mandates in use, which a new one replaces."""
    query = select(Instrument).filter_by(account_id=account_id, entity_id=entity_id, active=True, one_off=False)
    return db.session.scalars(query.where(Instrument.mandate_reference.is_not(None)).order_by(Instrument.id)).all()
