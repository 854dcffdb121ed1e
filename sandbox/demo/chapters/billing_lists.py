"""Lists from the billing system, which bring a payment, a change that waits for a clerk, and a likely duplicate."""

from datetime import timedelta

from sandbox.demo.stage import ENTITY, Stage, scene
from shared.billing.importing import InvoiceImporter
from shared.ledger.entities import find_entity

_HEADINGS = "Invoice number,Customer,Invoice date,Due date,Total,Paid,Payment method,VAT rate,E-mail\n"


def _import(stage: Stage, name: str, rows: list[tuple[str, str, str]], *, update: bool = False) -> None:
    entity = find_entity(ENTITY)
    issued = entity.today + timedelta(stage.days_ago - 6)
    lines = (
        f"{number},Sample Catering Ltd,{issued},{issued + timedelta(30)},{total},{paid},Bank transfer,19,"
        "catering@example.com\n"
        for number, total, paid in rows
    )
    InvoiceImporter.of_files(entity, [(name, (_HEADINGS + "".join(lines)).encode())], update=update).store()


@scene(6)
def first_list(stage: Stage) -> None:
    _import(stage, "sample-list-1.csv", [("EVENT-007", "476.00", "0.00"), ("EVENT-008", "357.00", "0.00")])


@scene(3)
def paid_in_cash(stage: Stage) -> None:
    _import(stage, "sample-list-2.csv", [("EVENT-007", "476.00", "476.00")], update=True)


@scene(1)
def list_that_is_not_applied(stage: Stage) -> None:
    _import(stage, "sample-list-3.csv", [("EVENT-008", "297.50", "0.00"), ("event-7", "476.00", "0.00")])
