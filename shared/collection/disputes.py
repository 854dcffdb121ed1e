"""Disputes, inquiries and fraud warnings: what a buyer's bank has raised about a payment, and by when to answer.

These records are for staff. The money that a dispute moves is a chargeback in the ledger.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import TypeVar
from zoneinfo import ZoneInfo

from sqlalchemy import Index, UniqueConstraint, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.collection.dispute_reasons import reason_in_words
from shared.core import clock
from shared.core.audit import Action
from shared.core.columns import ref
from shared.core.db import Record, db
from shared.core.i18n import N_
from shared.core.money import Money
from shared.core.tasks import TaskKind
from shared.ledger.payments import MOVED, Payment
from shared.ledger.refunds import Chargeback
from shared.providers.gateway import ChargebackReport, DisputeKind, DisputeReport, DisputeStatus

OPEN = (DisputeStatus.NEEDS_RESPONSE, DisputeStatus.UNDER_REVIEW)

CHANGED = Action("dispute.changed", N_("%(kind)s: %(status)s"))
RESPOND_BY = TaskKind(
    "dispute_deadline",
    N_("Dispute to answer"),
    N_("%(kind)s: %(amount)s is in question. Respond in the provider's dashboard by %(day)s. %(cause)s"),
    N_("Review the dispute"),
    dismissible=True,
)
RESPOND = TaskKind(
    "dispute",
    N_("Dispute to review"),
    N_("%(kind)s: %(amount)s is in question. Review it in the provider's dashboard. %(cause)s"),
    N_("Review the dispute"),
    dismissible=True,
)


class Dispute(Record):
    __tablename__ = "disputes"
    __table_args__ = (UniqueConstraint("payment_id", "external_id"), Index(None, "status"))

    payment_id: Mapped[int] = mapped_column(ref("payments"))
    external_id: Mapped[str]  # the provider's id of the dispute, which is also that of its chargeback
    kind: Mapped[DisputeKind]
    status: Mapped[DisputeStatus]
    currency: Mapped[str]
    amount: Mapped[int]
    stage: Mapped[int]  # the stage of the newest report, so that an older report changes no status
    reason_code: Mapped[str | None]
    reason: Mapped[str | None]
    respond_by: Mapped[datetime | None]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    updated_at: Mapped[datetime] = mapped_column(default=clock.now, onupdate=clock.now)

    payment: Mapped[Payment] = relationship(viewonly=True)

    @property
    def money(self) -> Money:
        return Money(self.amount, self.currency)


Known = TypeVar("Known", Dispute, Chargeback)


def identify(known: Sequence[Known], payment: Payment, report: DisputeReport | ChargebackReport) -> Known | None:
    """Find the dispute or chargeback that a report is about, among those `known` of its payment.

    A report under the payment's own id names no dispute. It belongs to the one of the same amount, or to the only one.
    If it arrives first, its record keeps the payment's id until a report that names the dispute takes it over.
    """
    unnamed = next((record for record in known if record.external_id == payment.provider_payment_id), None)
    named = [record for record in known if record is not unnamed]
    same_amount = [record for record in named if record.amount == report.amount]
    if report.id == payment.provider_payment_id:
        fitting = same_amount or (named if len(named) == 1 and not unnamed else [])
        return max(fitting, key=lambda record: (record.stage <= report.stage, record.stage), default=unnamed)
    if exact := next((record for record in named if record.external_id == report.id), None):
        return exact
    if unnamed and not same_amount and (unnamed.amount == report.amount or not named):
        unnamed.external_id = report.id
        return unnamed
    return None


def disputes_of(payment: Payment) -> Sequence[Dispute]:
    return db.session.scalars(select(Dispute).filter_by(payment_id=payment.id).order_by(Dispute.id)).all()


def note_disputes(payment: Payment, reports: Sequence[DisputeReport]) -> None:
    """Bring the disputes of a payment that the caller has locked up to date, with their tasks."""
    for report in reports:
        _note(payment, report)
    for dispute in disputes_of(payment):
        if dispute.kind is DisputeKind.FRAUD_WARNING and payment.status in MOVED and not payment.kept:
            _move(dispute, dispute.kind, DisputeStatus.CLOSED, dispute.respond_by)
        elif dispute.kind is DisputeKind.CHARGEBACK and (payment.charged_back_amount or payment.excess_returns):
            RESPOND.close(dispute)  # without a deadline, the chargeback's own task says all that there is to say


def from_chargeback(payment: Payment, report: ChargebackReport) -> DisputeReport:
    """Describe the dispute behind a chargeback, where the provider or a person tells only that the money moved."""
    status = DisputeStatus.WON if report.won else DisputeStatus.CHARGED_BACK
    amount, kind = report.amount or payment.size, DisputeKind.CHARGEBACK
    return DisputeReport(report.id, kind, status, amount, report.currency, report.stage, report.code, report.reason)


def _note(payment: Payment, report: DisputeReport) -> None:
    is_warning = report.kind is DisputeKind.FRAUD_WARNING
    # A fraud warning is kept apart from the disputes, unless the provider continues it under the same id.
    related = [
        dispute
        for dispute in disputes_of(payment)
        if dispute.external_id == report.id or not (is_warning or dispute.kind is DisputeKind.FRAUD_WARNING)
    ]
    if (dispute := identify(related, payment, report)) is None:
        dispute = Dispute(payment_id=payment.id, external_id=report.id, kind=report.kind, status=report.status)
        dispute.currency, dispute.amount, dispute.stage = report.currency, report.amount, report.stage
        dispute.reason_code, dispute.reason, dispute.respond_by = report.code, report.reason, report.respond_by
        db.session.add(dispute)
        db.session.flush()
        _announce(dispute)
        return
    dispute.reason_code, dispute.reason = dispute.reason_code or report.code, dispute.reason or report.reason
    kind = max(dispute.kind, report.kind, key=list(DisputeKind).index)
    if report.stage < dispute.stage:
        _move(dispute, kind, dispute.status, dispute.respond_by or report.respond_by)
    else:
        dispute.stage, dispute.amount = report.stage, report.amount
        # A new round of the dispute has a deadline of its own.
        new_round = report.status is DisputeStatus.NEEDS_RESPONSE and dispute.status is not report.status
        _move(dispute, kind, report.status, report.respond_by or (None if new_round else dispute.respond_by))


def _move(dispute: Dispute, kind: DisputeKind, status: DisputeStatus, respond_by: datetime | None) -> None:
    """Update a dispute. Its task is raised again only if something changed, so a task marked as done stays done."""
    if (dispute.kind, dispute.status, dispute.respond_by) != (kind, status, respond_by):
        dispute.kind, dispute.status, dispute.respond_by = kind, status, respond_by
        RESPOND_BY.close(dispute)
        RESPOND.close(dispute)
        _announce(dispute)


def _announce(dispute: Dispute) -> None:
    CHANGED.record(dispute, kind=dispute.kind, status=dispute.status)
    if dispute.status is not DisputeStatus.NEEDS_RESPONSE:
        return
    details = {
        "kind": dispute.kind,
        "amount": dispute.money,
        "cause": reason_in_words(dispute.reason_code, dispute.reason),
    }
    if dispute.respond_by:
        day = dispute.respond_by.astimezone(ZoneInfo(dispute.payment.entity.timezone)).date()
        RESPOND_BY.open(dispute, day=day, **details)
    else:
        RESPOND.open(dispute, **details)
