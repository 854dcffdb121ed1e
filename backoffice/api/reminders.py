"""Drafting, approving and skipping reminders, a customer's plan, and promises to pay."""

from typing import Any

from flask import g
from marshmallow import Schema, fields

from backoffice.api import inputs
from backoffice.api.base import route, shown
from backoffice.api.inputs import EntityQuerySchema, Text
from backoffice.api.work import WorkSchema, get_work
from backoffice.resources.reminders import REMINDERS
from shared.access.users import Role
from shared.billing.invoices import find_invoice
from shared.core.db import get
from shared.core.errors import Conflict, NotFound
from shared.dunning import sending
from shared.dunning.plan_editing import Default, all_plans, choose_for_customers
from shared.dunning.promises import record_promise, withdraw_promises
from shared.dunning.records import Reminder, ReminderStatus
from shared.dunning.running import DRAFT_NOW
from shared.ledger.accounts import find_account
from shared.ledger.entities import find_entity


@route("POST", "/reminders/runs", Role.CLERK, WorkSchema(), query=EntityQuerySchema(), status=202)
def draft_reminders(query: dict[str, Any]) -> Any:
    """Draft the reminders that are due now, and approve those whose step sends by itself."""
    g.work = [DRAFT_NOW.enqueue(entity_ids=[find_entity(query.get("entity")).id])]
    return get_work(g.work[0])


@route("POST", "/reminders/<int:record_id>/send", Role.CLERK, REMINDERS.schema)
def send_reminder(record_id: int) -> dict[str, Any]:
    """Approve a draft. It is checked again now and when it leaves, so read the answer's `status` and `stage`."""
    if get(Reminder, record_id).status is not ReminderStatus.DRAFT:
        raise Conflict("Only a draft can be sent.")
    if sending.ANOTHER_FIRST in sending.approve([record_id]).held_back:
        raise Conflict(f"{sending.ANOTHER_FIRST}.")
    return shown(REMINDERS, record_id)


class SkipSchema(inputs.ReasonSchema):
    until = inputs.day("The first day for another draft. Default: in seven days.")


@route("POST", "/reminders/<int:record_id>/skip", Role.CLERK, REMINDERS.schema, body=SkipSchema())
def skip_reminder(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Cancel a reminder that has not left."""
    sending.skip(record_id, body.get("until"), body.get("reason"))
    return shown(REMINDERS, record_id)


class NewPromiseSchema(Schema):
    day = inputs.day("The day by which the customer will pay.", required=True)
    note = Text(longest=1000)


class PromisedSchema(Schema):
    entries = fields.Integer(metadata={"description": "How many entries it concerns."})


def _entry_ids(number: str, query: dict[str, Any]) -> list[int]:
    return [entry.id for entry in find_invoice(find_entity(query.get("entity")), number).entries]


def _on_invoice(action: str, body: Schema | None = None) -> Any:
    return route(
        "POST", f"/invoices/<path:number>/{action}", Role.CLERK, PromisedSchema(), query=EntityQuerySchema(), body=body
    )


@_on_invoice("promise", body=NewPromiseSchema())
def promise_invoice(number: str, query: dict[str, Any], body: dict[str, Any]) -> dict[str, int]:
    """Record a promise to pay. It holds back reminders until its day, but no charge or direct debit."""
    return {"entries": record_promise(_entry_ids(number, query), body["day"], note=body.get("note"))}


@_on_invoice("withdraw-promise")
def withdraw_promise(number: str, query: dict[str, Any]) -> dict[str, int]:
    """End an invoice's promise to pay, so that reminders go on."""
    return {"entries": withdraw_promises(_entry_ids(number, query))}


class PlanChoiceSchema(Schema):
    plan = Text("A plan's name, `default` for each entity's own, or `none` for no reminders.", required=True)


@route("POST", "/accounts/<path:number>/reminder-plan", Role.CLERK, PlanChoiceSchema(), body=PlanChoiceSchema())
def choose_reminder_plan(number: str, body: dict[str, Any]) -> dict[str, str]:
    """Choose the plan by which a customer is reminded."""
    choices: dict[str, int | Default | None] = {"default": Default.PLAN, "none": None}
    choices |= {plan.name: plan.id for plan in all_plans()}
    if body["plan"] not in choices:
        raise NotFound(f"There is no such plan. Choose one of: {', '.join(choices)}.")
    choose_for_customers([find_account(number).id], choices[body["plan"]])
    return {"plan": body["plan"]}
