"""A customer who disputes an invoice and has promised to pay another."""

from datetime import timedelta

from sqlalchemy import select

from sandbox.demo.stage import Stage, scene
from shared.billing.hold_operations import hold_invoices
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.core.db import db
from shared.ledger.holds import HoldReason


@scene(2)
def hold_two_invoices(stage: Stage) -> None:
    unpaid = select(Invoice).where(Invoice.account.has(number="C-1008"), Invoice.status == InvoiceStatus.OPEN)
    disputed, promised = db.session.scalars(unpaid.order_by(Invoice.id).limit(2))
    hold_invoices([disputed.id], HoldReason.DISPUTED, "Sample note: two bags arrived torn")
    hold_invoices([promised.id], HoldReason.PROMISED, until=promised.entity.today + timedelta(12))
