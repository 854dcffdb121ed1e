"""Payment runs and statement imports, which take long. The answer names a piece of work whose progress can be read."""

from itertools import islice
from typing import Any

from flask import g, request
from marshmallow import Schema, fields, validate

from backoffice.api.base import route
from backoffice.api.inputs import EntityQuerySchema, Text, flag, many
from backoffice.resources.runs import PlannedSchema
from backoffice.views.statement_upload import enqueue_import
from shared.access.users import Role
from shared.banking.statements.tables.questions import check_answer
from shared.collection.run.preview import preview
from shared.collection.run.running import RUN_NOW
from shared.core.errors import Refusal
from shared.jobs.work import visible_work
from shared.ledger.entities import find_entity
from shared.tables.reading import Options

MOST_STEPS = 10_000


class WorkSchema(Schema):
    id = fields.Integer()
    status = fields.String()
    done = fields.Integer()
    total = fields.Integer()
    message = fields.String(allow_none=True)
    problems = fields.List(fields.String(), allow_none=True)
    finished_at = fields.DateTime(allow_none=True)


@route("GET", "/work/<int:record_id>", Role.VIEWER, WorkSchema())
def get_work(record_id: int) -> Any:
    """Get the progress of a payment run or an import."""
    return WorkSchema().dump(visible_work(record_id, lambda role: False))


def _accepted(work_id: int) -> Any:
    g.work = [work_id]
    return get_work(work_id)


@route("POST", "/runs", Role.CLERK, WorkSchema(), query=EntityQuerySchema(), status=202)
def start_run(query: dict[str, Any]) -> Any:
    """Start a payment run now."""
    return _accepted(RUN_NOW.enqueue(entity_id=find_entity(query.get("entity")).id))


class PreviewSchema(Schema):
    data = fields.List(fields.Nested(PlannedSchema))


class PreviewQuerySchema(EntityQuerySchema):
    scheduled = flag("Show what the schedule would do, which passes two further checks.")


@route("GET", "/runs/preview", Role.VIEWER, PreviewSchema(), query=PreviewQuerySchema())
def preview_run(query: dict[str, Any]) -> Any:
    """List what a run would do now, and why it would skip the rest. At most the first 10,000 steps are given."""
    steps = preview(find_entity(query.get("entity")).id, scheduled=bool(query.get("scheduled")))
    return PreviewSchema().dump({"data": islice(steps, MOST_STEPS)})


class StatementQuerySchema(Schema):
    name = Text("The file's name.")
    iban = Text("The bank account, for a table that does not name it.")
    column = many(Text(), "For a table: FIELD=HEADING, or the column's letter or number. May be repeated.", most=50)
    answer = many(Text(), "KEY=VALUE, the answer to a question about a table. May be repeated.", most=50)
    date_order = fields.String(validate=validate.OneOf(["dmy", "mdy"]), metadata={"description": "Of 03/04/2026."})
    decimal = fields.String(validate=validate.OneOf(["comma", "point"]), metadata={"description": "The decimal mark."})
    encoding = Text("The encoding of a text file, such as cp1250.")


def _options(query: dict[str, Any]) -> Options:
    columns = {name: heading or None for name, _sign, heading in (p.partition("=") for p in query.get("column") or ())}
    answers = {key: value for key, _sign, value in (pair.rpartition("=") for pair in query.get("answer") or ())}
    for key, value in answers.items():
        check_answer(key, value)
    mark = {"comma": ",", "point": "."}.get(query.get("decimal", ""))
    return Options(columns, query.get("date_order"), mark, query.get("encoding") or None, answers)


@route(
    "POST",
    "/statements",
    Role.CLERK,
    WorkSchema(),
    query=StatementQuerySchema(),
    status=202,
    upload=True,
)
def import_statement(query: dict[str, Any]) -> Any:
    """Import and match the bank statement that is the request's body."""
    if not request.get_data():
        raise Refusal("Send the file as the request's body.")
    name, account = query.get("name") or "statement", query.get("iban") or None
    return _accepted(enqueue_import(name, request.get_data(), account, _options(query), by_api=True))
