"""EBICS bank accesses, and the records of the uploads and downloads that were made through them."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import Index, UniqueConstraint, false, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.banking.ebics.h005.contract import Contract, read_contract
from shared.banking.ebics.h005.keys import BankKeys, Certificate, Keys
from shared.banking.ebics.h005.log import Verdict
from shared.banking.ebics.h005.requests import SignatureFlag, Subscriber
from shared.banking.ebics.h005.services import Service
from shared.banking.ebics.presets import Purpose
from shared.core import clock
from shared.core.columns import one_of, only, ref
from shared.core.db import Record, db
from shared.core.i18n import N_
from shared.core.keys import keyring
from shared.core.tasks import TaskKind
from shared.ledger.entities import BankAccount

KEY_LIFETIME = timedelta(days=365)
RENEWAL_PERIOD = timedelta(days=30)

NEEDS_ATTENTION = TaskKind(
    "ebics_stopped",
    N_("Bank access out of use"),
    N_("No orders or statements go through it: %(cause)s"),
    N_("Review the bank access"),
    dismissible=True,
)


class AccessStatus(StrEnum):
    NEW = N_("New")
    WAITING = N_("Waiting for the bank")
    TO_CONFIRM = N_("Keys to confirm")
    READY = N_("Ready")
    EXPIRED = N_("Expired")
    SUSPENDED = N_("Suspended")
    # A renewal got no answer, and the bank now accepts neither the old keys nor the new ones.
    LOCKED_OUT = N_("Locked out")


class BankAccess(Record):
    __tablename__ = "ebics_accesses"
    __table_args__ = (one_of("status", AccessStatus), UniqueConstraint("host_id", "partner_id", "user_id"))

    name: Mapped[str]
    url: Mapped[str]
    host_id: Mapped[str]
    partner_id: Mapped[str]
    user_id: Mapped[str]
    country: Mapped[str]
    signature_flag: Mapped[SignatureFlag]
    status: Mapped[AccessStatus]
    service_names: Mapped[dict[str, Any]] = mapped_column()
    # False for an access from release 1.0.0 until `service_review` has looked at its services.
    services_reviewed: Mapped[bool] = mapped_column(default=True, server_default=false())
    contract_file: Mapped[bytes | None]  # the bank's answer to HTD

    sealed_keys: Mapped[str | None]
    keys_made_at: Mapped[datetime | None]
    expires_at: Mapped[datetime | None]
    # Whether INI and HIA have arrived. None means never sent, and False means sent without an answer.
    signature_key_sent: Mapped[bool | None]
    message_keys_sent: Mapped[bool | None]
    sealed_next_keys: Mapped[str | None]
    renewal_in_doubt: Mapped[bool] = mapped_column(default=False)
    bank_authentication: Mapped[bytes | None]
    bank_encryption: Mapped[bytes | None]

    last_contact_at: Mapped[datetime | None]
    last_error: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)

    accounts: Mapped[list[BankAccount]] = relationship(
        secondary="ebics_accounts", order_by=BankAccount.id, viewonly=True
    )

    @property
    def subscriber(self) -> Subscriber:
        return Subscriber(self.host_id, self.partner_id, self.user_id)

    @property
    def services(self) -> dict[Purpose, Service]:
        return {purpose: Service.parse(name) for purpose in Purpose if (name := self.service_names.get(purpose.name))}

    @services.setter
    def services(self, services: dict[Purpose, Service]) -> None:
        self.service_names = {purpose.name: str(service) for purpose, service in services.items()}

    @property
    def contract(self) -> Contract | None:
        return read_contract(self.contract_file) if self.contract_file else None

    @property
    def keys(self) -> Keys:
        return unsealed(self.sealed_keys or "")

    @property
    def bank_keys(self) -> BankKeys:
        return BankKeys(Certificate(self.bank_authentication or b""), Certificate(self.bank_encryption or b""))

    @property
    def has_expired(self) -> bool:
        return self.expires_at is not None and self.expires_at <= clock.now()

    @property
    def is_due_for_renewal(self) -> bool:
        return self.expires_at is not None and self.expires_at - RENEWAL_PERIOD <= clock.now()

    def make_keys(self) -> str:
        return keyring().seal(Keys.generate(self.user_id, clock.now(), KEY_LIFETIME).dump(), "ebics")

    def use_keys(self, sealed: str) -> None:
        self.sealed_keys, self.sealed_next_keys, self.renewal_in_doubt = sealed, None, False
        self.expires_at = self.keys.authentication.certificate.expires_at
        self.keys_made_at = self.expires_at - KEY_LIFETIME


def unsealed(sealed: str) -> Keys:
    return Keys.load(keyring().unseal(sealed, "ebics"))


class ServedAccount(Record):
    __tablename__ = "ebics_accounts"

    access_id: Mapped[int] = mapped_column(ref("ebics_accesses"))
    bank_account_id: Mapped[int] = mapped_column(ref("bank_accounts"), unique=True)


class UploadResult(StrEnum):
    OPEN = N_("Running")
    NOT_SENT = N_("Not sent")  # Only after this result does a schedule try again.
    REFUSED = N_("Refused")
    UNKNOWN = N_("Unknown")
    RECEIVED = N_("Received")


class Upload(Record):
    """One attempt to send an order."""

    __tablename__ = "ebics_uploads"

    access_id: Mapped[int] = mapped_column(ref("ebics_accesses"))
    order_id: Mapped[int] = mapped_column(ref("sepa_orders"), index=True)
    result: Mapped[UploadResult]
    repeats: Mapped[bool]  # Whether a user sent the order again without knowing if the bank had it.
    digest: Mapped[bytes | None]
    transaction_id: Mapped[str | None]
    bank_order_id: Mapped[str | None]
    segments: Mapped[list[Any] | None] = mapped_column(deferred=True)
    # This is committed just before the last segment is sent. From then on the bank may have the order.
    last_segment_at: Mapped[datetime | None]
    verdict: Mapped[Verdict | None]  # What the bank's log says about this upload.
    message: Mapped[str | None]
    started_at: Mapped[datetime] = mapped_column(default=clock.now)


class Delivery(Record):
    """A file exactly as the bank delivered it. It is committed before we confirm its receipt to the bank."""

    __tablename__ = "ebics_deliveries"
    __table_args__ = (Index("ix_ebics_deliveries_waiting", "access_id", **only("processed_at IS NULL")),)

    access_id: Mapped[int] = mapped_column(ref("ebics_accesses"), index=True)
    message: Mapped[str]  # camt.053, camt.054, pain.002 or HAC
    content: Mapped[bytes] = mapped_column(deferred=True)
    fetched_at: Mapped[datetime] = mapped_column(default=clock.now)
    processed_at: Mapped[datetime | None]
    problem: Mapped[str | None]

    access: Mapped[BankAccess] = relationship(viewonly=True)

    @property
    def label(self) -> str:
        return f"{self.message}-{self.fetched_at:%Y-%m-%d}-{self.id}"


def all_accesses() -> Sequence[BankAccess]:
    return db.session.scalars(select(BankAccess).order_by(BankAccess.id)).all()


def access_for(bank_account_id: int) -> BankAccess | None:
    return db.session.scalar(select(BankAccess).join(ServedAccount).filter_by(bank_account_id=bank_account_id))


def uploads_of(order_id: int) -> Sequence[Upload]:
    return db.session.scalars(select(Upload).filter_by(order_id=order_id).order_by(Upload.id)).all()
