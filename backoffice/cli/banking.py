"""Importing instruments, ordering direct debits and credit transfers, and fetching statements."""

from datetime import datetime
from pathlib import Path
from typing import Any

import click

from backoffice.cli.base import (
    FILE,
    Needs,
    dry_run_option,
    emit,
    entity_option,
    import_group,
    in_app,
    progress_bar,
    run_group,
    scheduled_option,
    table_options,
)
from backoffice.resources.banking import ORDERS
from shared.banking.ebics.fetching import Fetched
from shared.banking.ebics.jobs import accesses_in_use, fetch_all
from shared.banking.instruments.importing import import_instruments
from shared.banking.runs import OrderRun, run_orders
from shared.banking.sepa.issuing import preview_orders
from shared.banking.sepa.orders import CURRENCY, Order, OrderKind
from shared.core import clock
from shared.core.db import get
from shared.core.money import Money, decimal_text
from shared.ledger.entities import find_entity
from shared.tables.reading import Options


@import_group.command()
@click.argument("file", type=FILE)
@entity_option
@dry_run_option
@table_options
@in_app(needs=Needs.DOMAIN)
def instruments(file: Path, entity: str | None, dry_run: bool, options: Options) -> None:
    """Import mandates, bank details and tokens from a CSV or XLSX file. Exit 1 if a known mandate differs."""
    with progress_bar("Importing") as progress:
        content = file.read_bytes()
        result = import_instruments(content, find_entity(entity), options, dry_run=dry_run, progress=progress)
    summary = (
        f"{'Would add' if dry_run else 'Added'}: {result.added}. Known already: {result.known}. "
        f"New accounts: {result.new_accounts}."
    )
    emit({**vars(result), "dry_run": dry_run}, "\n".join([summary, *result.conflicts]), failed=bool(result.conflicts))


def _order_command(name: str, kind: OrderKind, help_text: str) -> None:
    @run_group.command(name, help=help_text)
    @click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        metavar="DIR",
        help="Write the XML files there in place of sending them.",
    )
    @entity_option
    @dry_run_option
    @(scheduled_option if kind is OrderKind.DIRECT_DEBIT else lambda command: command)
    @in_app(needs=Needs.DOMAIN)
    def command(out: Path | None, entity: str | None, dry_run: bool, scheduled: bool = False) -> None:
        entity_id = find_entity(entity).id
        with progress_bar("Ordering") as progress:
            if dry_run:
                run = OrderRun(preview_orders(entity_id, kind, scheduled=scheduled))
            else:
                run = run_orders(entity_id, kind, out, progress, scheduled=scheduled)
        orders = [get(Order, key) for key in sorted({*run.outcome.order_ids, *run.files, *run.sent})]
        emit(_document(run, orders) | {"dry_run": dry_run}, _text(run, orders, dry_run), failed=bool(run.problems))


def _document(run: OrderRun, orders: list[Order]) -> dict[str, Any]:
    return {
        "count": run.outcome.count,
        "total": decimal_text(run.outcome.amount, CURRENCY),
        "orders": [ORDERS.dump(order) | {"file": run.files.get(order.id)} for order in orders],
        "left_out": [
            {
                "number": item.label,
                "customer_name": item.customer,
                "amount": decimal_text(item.amount, item.currency),
                "currency": item.currency,
                "reason": item.reason,
                "code": item.code,
                "detail": item.detail,
                "remedy": item.remedy,
            }
            for item in run.outcome.left_out
        ],
        "problems": run.problems,
    }


def _text(run: OrderRun, orders: list[Order], dry_run: bool) -> str:
    outcome = run.outcome
    total = Money(outcome.amount, CURRENCY)
    lines = [
        f"{'Would order' if dry_run else 'Ordered'}: {outcome.count} ({total}). Left out: {len(outcome.left_out)}."
    ]
    for order in orders:
        lines.append(
            f"Order {order.message_id}: {order.count} ({order.money}), {run.files.get(order.id, order.status)}"
        )
    if outcome.own_money:
        lines.append(f"The customers' own money would first settle {Money(outcome.own_money, CURRENCY)}.")
    for item in outcome.left_out:
        why = ". ".join(filter(None, (item.reason, item.detail, item.remedy)))
        lines.append(f"Left out {item.label} ({item.customer}): {why}")
    return "\n".join([*lines, *run.problems])


_order_command("direct-debit", OrderKind.DIRECT_DEBIT, "Order the direct debits that are due within 14 days.")
_order_command(
    "credit-transfer", OrderKind.CREDIT_TRANSFER, "Order the transfers for due credits and approved refunds."
)


@run_group.command()
@click.option("--from", "first", type=click.DateTime(["%Y-%m-%d"]), help="Fetch this period, not just what is new.")
@click.option("--until", "last", type=click.DateTime(["%Y-%m-%d"]), help="Its last day; default: today.")
@click.option("--entity", metavar="SLUG", help="Only the accesses of this business entity's bank accounts.")
@dry_run_option
@in_app(needs=Needs.DOMAIN)
def statements(first: datetime | None, last: datetime | None, entity: str | None, dry_run: bool) -> None:
    """Fetch statements, status reports and the bank's log by EBICS, and match what is new."""
    if last and not first:
        raise click.UsageError("--until needs --from.")
    accesses = accesses_in_use(find_entity(entity).id if entity else None)
    names = [access.name for access in accesses]
    period = (first.date(), (last or clock.now()).date()) if first else None
    fetched = Fetched() if dry_run else fetch_all([access.id for access in accesses], period)
    text = f"Would ask: {', '.join(names)}." if dry_run else "\n".join([fetched.summary, *fetched.problems])
    document = {"accesses": names, **vars(fetched), "dry_run": dry_run}
    emit(document, text if names else "No bank access is set up.", failed=bool(fetched.problems))
