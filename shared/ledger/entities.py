"""The organisation's legal companies and their bank accounts."""

from collections.abc import Sequence
from datetime import date
from enum import StrEnum

from sqlalchemy import Index, false, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.columns import only, ref
from shared.core.db import Record, db
from shared.core.errors import NotFound, Refusal
from shared.core.i18n import N_, _


class FreedMoney(StrEnum):
    """What becomes of money that an entry no longer needs."""

    KEEP = N_("keep")
    PREPARE_REFUND = N_("prepare_refund")
    REFUND = N_("refund")


class BusinessEntity(Record):
    __tablename__ = "entities"

    slug: Mapped[str] = mapped_column(unique=True)
    company: Mapped[str]
    country: Mapped[str]
    currency: Mapped[str]
    timezone: Mapped[str]
    locale: Mapped[str]
    creditor_id: Mapped[str | None]
    email: Mapped[str | None]
    street: Mapped[str | None]
    postal_code: Mapped[str | None]
    city: Mapped[str | None]
    freed_money: Mapped[FreedMoney] = mapped_column(default=FreedMoney.KEEP)
    four_eyes: Mapped[bool | None]  # unset: on as soon as two users may approve
    apply_leftovers: Mapped[bool] = mapped_column(default=False)
    chargeback_days: Mapped[int] = mapped_column(default=400)
    link_days: Mapped[int | None]  # unset: links do not expire
    part_payments: Mapped[bool] = mapped_column(default=False, server_default=false())  # buyers may pay a part
    part_minimum: Mapped[int | None]  # the smallest part, in minor units of the entity's currency
    vat_id: Mapped[str | None]
    payment_days: Mapped[int] = mapped_column(default=14, server_default="14")  # for invoices without a due date
    reference_pattern: Mapped[str | None]  # unset: the payment reference is the invoice number
    # A transfer that is short by at most this, in minor units of the entity's currency, has its rest written off.
    write_off_up_to: Mapped[int] = mapped_column(default=0, server_default="0")

    bank_accounts: Mapped[list["BankAccount"]] = relationship(back_populates="entity", order_by="BankAccount.id")

    @property
    def today(self) -> date:
        return clock.today(self.timezone)

    @property
    def needs_second_approver(self) -> bool:
        from shared.access.users import approver_count  # imported here, because it loads the whole login library

        return approver_count() >= 2 if self.four_eyes is None else self.four_eyes

    def preferred_bank_account(self, currency: str) -> "BankAccount | None":
        usable = [account for account in self.bank_accounts if account.active and account.currency == currency]
        return max(usable, key=lambda account: account.preferred, default=None)


class BankAccount(Record):
    __tablename__ = "bank_accounts"
    __table_args__ = (Index(None, "entity_id", unique=True, **only("preferred")),)

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    iban: Mapped[str] = mapped_column(unique=True)
    bic: Mapped[str | None]
    bank_name: Mapped[str | None]
    currency: Mapped[str]
    preferred: Mapped[bool] = mapped_column(default=False)
    active: Mapped[bool] = mapped_column(default=True)
    batch_debits: Mapped[bool] = mapped_column(default=False)
    batch_transfers: Mapped[bool] = mapped_column(default=False)
    # The initial payment status of an order: Collected in place of Issued, for banks that report no single items.
    collect_on_issue: Mapped[bool] = mapped_column(default=False)
    sepa_2009: Mapped[bool] = mapped_column(default=False)  # pain.008.001.02 and pain.001.001.03
    lead_days: Mapped[int] = mapped_column(default=1)  # TARGET days that the bank needs a debit ahead
    # HH:MM in the entity's time zone. From then on, the bank takes a file only on the next TARGET day.
    cutoff_time: Mapped[str | None]
    # The id by which the bank knows the sender of an order (InitgPty). Unset: none, except in Spain.
    debit_initiator_id: Mapped[str | None]
    transfer_initiator_id: Mapped[str | None]

    entity: Mapped[BusinessEntity] = relationship(back_populates="bank_accounts")


def all_entities() -> Sequence[BusinessEntity]:
    return db.session.scalars(select(BusinessEntity).order_by(BusinessEntity.id)).all()


def find_entity(slug: str | None = None) -> BusinessEntity:
    """The entity with this slug, which may be left out while there is only one."""
    entities = all_entities()
    if not entities:
        raise Refusal(_("There is no business entity yet. Add one in the back office or with `tallyport apply`."))
    known = ", ".join(entity.slug for entity in entities)
    if not slug:
        if len(entities) > 1:
            raise Refusal(_("There are several business entities. Name one of: %(known)s.", known=known))
        return entities[0]
    for entity in entities:
        if entity.slug == slug:
            return entity
    raise NotFound(_("There is no business entity “%(slug)s”. Known are: %(known)s.", slug=slug, known=known))
