"""Making and delivering SEPA orders, whether by schedule, by command or by hand."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from shared.banking.ebics.accesses import access_for
from shared.banking.ebics.jobs import finish_interrupted_uploads
from shared.banking.ebics.sending import may_go_unasked, send_order
from shared.banking.instruments.management import lapse_mandates
from shared.banking.sepa.cancellation import cancel_order, finish_cancellations
from shared.banking.sepa.issuing import Outcome, create_orders
from shared.banking.sepa.orders import CURRENCY, NOT_SENT, Order, OrderKind, OrderStatus, locked_order
from shared.banking.sepa.submission import download_order, waiting_orders
from shared.collection.gate.bank import waits_for_statements
from shared.core.db import db, get, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.keys import write_private
from shared.core.money import format_money
from shared.core.tasks import TaskKind
from shared.jobs.registry import job
from shared.jobs.work import Handler, Progress, Summary
from shared.ledger.entities import BusinessEntity, all_entities

LEFT_OUT = {
    kind: TaskKind(name, N_("Left out of a scheduled order"), sentence, N_("Review"), dismissible=True)
    for kind, name, sentence in (
        (
            OrderKind.DIRECT_DEBIT,
            "debits_left_out",
            N_("Some due entries cannot be collected. The preview of a new direct debit gives the reasons."),
        ),
        (
            OrderKind.CREDIT_TRANSFER,
            "transfers_left_out",
            N_("Some credits or refunds cannot be paid. The preview of a new credit transfer gives the reasons."),
        ),
    )
}


@dataclass
class OrderRun:
    outcome: Outcome
    files: dict[int, Path] = field(default_factory=dict)
    sent: list[int] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def run_orders(
    entity_id: int,
    kind: OrderKind,
    out: Path | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    *,
    scheduled: bool = False,
) -> OrderRun:
    """Make orders, and deliver all that wait, also those of an earlier run.

    They are written into the folder `out`, or else sent by EBICS.
    """
    if out:
        out.mkdir(parents=True, exist_ok=True)
        if not os.access(out, os.W_OK | os.X_OK):
            raise Refusal(_("The folder %(folder)s cannot be written to.", folder=out))
    finish_interrupted_uploads()
    run = OrderRun(create_orders(entity_id, kind, progress, scheduled=scheduled))
    if scheduled and kind is OrderKind.DIRECT_DEBIT and waits_for_statements(entity_id):
        return run
    for order_id in waiting_orders(entity_id, kind):
        if out:
            _write(order_id, out, run)
        elif access_for(get(Order, order_id).bank_account_id) and may_go_unasked(order_id):
            _send(order_id, run)
    db.session.expire_all()
    return run


def _send(order_id: int, run: OrderRun) -> None:
    try:
        send_order(order_id)
        run.sent.append(order_id)
    except Refusal as refusal:
        with transaction():
            order = locked_order(order_id)
            if order.status is OrderStatus.CREATED:
                NOT_SENT.open(order, cause=str(refusal))
            run.problems.append(f"{order.message_id}: {refusal}")


def _write(order_id: int, out: Path, run: OrderRun) -> None:
    try:
        content = download_order(order_id, first_time_only=True)
    except Conflict:
        return  # Someone else has taken it, or nothing is left in it.
    path = out / get(Order, order_id).file_name
    try:
        write_private(path, content)
        run.files[order_id] = path
    except OSError as error:
        message = _("%(file)s could not be written: %(cause)s. Download the order in the back office.")
        run.problems.append(message % {"file": path, "cause": error.strerror})


def _told(outcome: Outcome) -> str:
    return _(
        "Payments ordered: %(count)s, for %(amount)s. Left out: %(left_out)s.",
        count=outcome.count,
        amount=format_money(outcome.amount, CURRENCY),
        left_out=len(outcome.left_out),
    )


def _create(progress: Progress, entity_id: int, kind: str) -> Summary:
    return Summary(_told(create_orders(entity_id, OrderKind(kind), progress)))


def _cancel(_progress: Progress, order_id: int, reason: str | None, confirmed: bool) -> Summary:
    cancel_order(order_id, reason, bank_will_not_execute=confirmed)
    return Summary(_("The order is canceled."))


CANCEL_ORDER = Handler("sepa-cancel", N_("Canceling an order"), _cancel)
CREATE_ORDERS = Handler("sepa-orders", N_("Creating orders"), _create)


def _scheduled(entity_id: int, kind: OrderKind) -> None:
    """Make and deliver orders by schedule. Nobody watches this run, so a task names what it could not order."""
    faults = [item for item in run_orders(entity_id, kind, scheduled=True).outcome.left_out if item.is_fault]
    with transaction():
        entity = get(BusinessEntity, entity_id)
        if faults:
            LEFT_OUT[kind].open(entity)
        else:
            LEFT_OUT[kind].close(entity)


@job("direct-debit", N_("Direct debits"), cron="0 7 * * mon-fri", per_entity=True, active=False, moves_money=True)
def order_direct_debits(entity_id: int) -> None:
    _scheduled(entity_id, OrderKind.DIRECT_DEBIT)


@job(
    "credit-transfer", N_("Credit transfers"), cron="15 7 * * mon-fri", per_entity=True, active=False, moves_money=True
)
def order_credit_transfers(entity_id: int) -> None:
    _scheduled(entity_id, OrderKind.CREDIT_TRANSFER)


@job("mandates", N_("Let unused mandates lapse"), cron="40 3 * * *")
def keep_up_mandates() -> int:
    finish_cancellations()
    return sum(lapse_mandates(entity) for entity in all_entities())
