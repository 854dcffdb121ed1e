"""What all routes share: the token and its role, idempotency keys, and errors as RFC 9457 problems."""

import hashlib
import logging
from collections.abc import Callable
from functools import wraps
from http import HTTPStatus
from typing import Any, TypeVar

from flask import Response, abort, current_app, g, jsonify, request
from flask_smorest import Blueprint
from marshmallow import Schema, fields
from werkzeug.exceptions import HTTPException

from backoffice.resources.base import Resource
from shared.access.idempotency import once
from shared.access.tokens import authenticate
from shared.access.users import Role
from shared.core.actors import acting_as
from shared.core.db import Record, db
from shared.core.errors import Conflict, NotFound, Refusal
from shared.core.limits import MAX_UPLOAD_BYTES
from shared.core.outages import outage_behind
from shared.jobs import dispatch

F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger(__name__)

PREFIX = "/api/v1"
PROBLEM = "application/problem+json"
MAX_JSON_BYTES = 16 * 2**20

api = Blueprint("api", "backoffice", url_prefix=PREFIX)

_KEY = {
    "in": "header",
    "name": "Idempotency-Key",
    "schema": {"type": "string", "maxLength": 255},
    "description": "A repeat with the same key gets the first answer and changes nothing. Kept for 30 days.",
}


class ProblemSchema(Schema):
    type = fields.String()
    title = fields.String()
    status = fields.Integer()
    detail = fields.String()
    errors = fields.Dict(metadata={"description": "By field, what is wrong with it."})


def route(
    method: str,
    rule: str,
    role: Role,
    answer: Schema | None,
    *,
    body: Schema | None = None,
    query: Schema | None = None,
    status: int = 200,
    upload: bool = False,
) -> Callable[[F], F]:
    """Declare an API route that needs `role`.

    The view gets `body` and `query` as keyword arguments, and returns what `answer` describes, optionally with a
    status. Without `answer`, it returns a file as a response.
    """

    def register(view: F) -> F:
        @wraps(view)
        def answering(**arguments: Any) -> Response:
            result = view(**arguments)
            if isinstance(result, Response):
                return result
            document, code = result if isinstance(result, tuple) else (result, status)
            return current_app.make_response((jsonify(document), code))

        handler: Any = answering
        for name, schema, location in (("body", body, "json"), ("query", query, "query")):
            if schema:
                handler = api.arguments(schema, location=location, as_kwargs=True)(_gathering(name, schema, handler))
        file = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
        content: dict[str, Any] = {"application/json": {"schema": answer}} if answer else file
        described: dict[str, Any] = {
            "tags": [rule.split("/")[1]],
            "operationId": view.__name__,
            "x-role": role.value,
            "parameters": [] if method == "GET" else [_KEY],
            "responses": {
                status: {"description": HTTPStatus(status).phrase, "content": content},
                "4XX": {"description": "Refused; nothing was changed", "content": {PROBLEM: {"schema": ProblemSchema}}},
            },
        }
        if upload:
            described["requestBody"] = {"required": True, "content": file}
        api.route(rule, methods=[method])(api.doc(**described)(_guarded(handler, role, is_json=not upload)))
        return view

    return register


def _gathering(name: str, schema: Schema, handler: Callable[..., Response]) -> Callable[..., Response]:
    @wraps(handler)
    def gather(**arguments: Any) -> Response:
        parsed = {field: arguments.pop(field) for field in schema.load_fields if field in arguments}
        return handler(**arguments, **{name: parsed})

    return gather


def _guarded(handler: Callable[..., Response], role: Role, *, is_json: bool) -> Callable[..., Response]:
    @wraps(handler)
    def guard(**arguments: Any) -> Response:
        scheme, _space, secret = request.headers.get("Authorization", "").partition(" ")
        token = authenticate(secret.strip()) if scheme.lower() == "bearer" else None
        if token is None:
            abort(401, "Send a valid token as Authorization: Bearer.")
        if not token.role.includes(role):
            abort(403, f"This needs a token with the role {role}.")
        if any("\0" in str(value) for value in arguments.values()):
            abort(404)
        _read_body(MAX_JSON_BYTES if is_json else MAX_UPLOAD_BYTES)
        if is_json and request.get_data() and not request.is_json:
            abort(415, "Send the body as application/json.")
        g.role = token.role
        with acting_as(token.actor):
            response = _idempotently(token.id, lambda: handler(**arguments))
        for work_id in g.pop("work", ()):
            dispatch.start(work_id)
        return response

    guard.required_role = role  # type: ignore[attr-defined]
    return guard


def _read_body(most: int) -> None:
    """Refuse a body of more than `most` bytes, whether or not the request declares its length."""
    too_large = (request.content_length or 0) > most
    if not too_large:
        # Werkzeug silently cuts a chunked body off at its limit. Allowing one byte more shows whether the body was too
        # long.
        request.max_content_length = most + 1
        too_large = len(request.get_data()) > most
    if too_large:
        abort(413, f"The request is larger than {most // 2**20} MB.")


def _idempotently(token_id: int, handle: Callable[[], Response]) -> Response:
    key = request.headers.get("Idempotency-Key")
    if not key or request.method == "GET":
        return handle()

    def act() -> tuple[int, bytes]:
        response = handle()
        return response.status_code, response.get_data()

    fingerprint = hashlib.sha256(f"{request.method} {request.full_path} ".encode() + request.get_data()).hexdigest()
    status, body, replayed = once(token_id, key, fingerprint, act)
    return Response(body, status, {"Idempotent-Replayed": "true"} if replayed else None, mimetype="application/json")


def shown(resource: Resource, record: Record | int) -> dict[str, Any]:
    """Return a record as the API shows it, freshly read from the database."""
    record_id = record if isinstance(record, int) else record.id
    db.session.flush()
    db.session.expire_all()
    return resource.dump(resource.one(record_id))


def problem(status: int, detail: str, **more: Any) -> Response:
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail, **more}
    response = Response(current_app.json.dumps(document), status, mimetype=PROBLEM)
    if status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


@api.errorhandler(Refusal)
def _refused(refusal: Refusal) -> Response:
    return problem({NotFound: 404, Conflict: 409}.get(type(refusal), 422), str(refusal))


@api.errorhandler(RecursionError)
def _too_deep(_error: RecursionError) -> Response:
    return problem(400, "The body is nested too deeply.")


@api.errorhandler(HTTPException)
def as_problem(error: HTTPException) -> Response:
    if outage := outage_behind(getattr(error, "original_exception", None)):
        return problem(503, outage)
    by_location = getattr(error, "data", {}).get("messages", {})
    if errors := next(iter(by_location.values()), None):
        flat = dict(_flat(errors))
        return problem(
            error.code or 422, " ".join(f"{name}: {text}" for name, text in list(flat.items())[:5]), errors=flat
        )
    response = problem(error.code or 500, error.description or "")
    response.headers.extend((name, value) for name, value in error.get_headers() if name in ("Allow", "Retry-After"))
    return response


def _flat(errors: Any, path: str = "") -> list[tuple[str, str]]:
    if not isinstance(errors, dict):
        return [(path or "body", " ".join(map(str, errors)))]
    steps = {name: path if name == "_schema" else f"{path}.{name}".lstrip(".") for name in errors}
    return [pair for name, inner in errors.items() for pair in _flat(inner, steps[name])]
