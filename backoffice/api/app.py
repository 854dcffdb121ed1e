"""Wiring the API into the application, with its OpenAPI document and reference page."""

from typing import Any

from flask import Flask, Response, jsonify, render_template, request
from flask_smorest import Api
from werkzeug.exceptions import HTTPException

from backoffice.api.base import PREFIX, api, as_problem

_SPEC = {
    "security": [{"token": []}],
    "components": {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
}
_ABOUT = (
    "Amounts are decimal strings. Those of payments are negative when money came in. A list answers with `data` and "
    "`next`, the cursor of its next page. Errors are RFC 9457 problems."
)


class _Api(Api):
    DEFAULT_ERROR_RESPONSE_NAME = None

    def _register_error_handlers(self) -> None:
        """Register no error handlers, because those of flask-smorest would answer the pages' errors too."""


def init_app(app: Flask) -> None:
    app.register_blueprint(api)
    app.register_error_handler(HTTPException, _unrouted)
    app.add_url_rule(f"{PREFIX}/openapi.json", "openapi", lambda: jsonify(specification(app)))
    app.add_url_rule(f"{PREFIX}/docs", "api_reference", lambda: _reference(specification(app)))


def _reference(spec: dict[str, Any]) -> str:
    return render_template("api/reference.html", spec=spec, tags=sorted({path.split("/")[3] for path in spec["paths"]}))


def _unrouted(error: HTTPException) -> Response | HTTPException:
    return as_problem(error) if request.path.startswith("/api/") else error


def specification(app: Flask) -> dict[str, Any]:
    """Return the OpenAPI document. It is built on first use, so that no command has to wait for it."""
    if "tallyport.openapi" not in app.extensions:
        describer = Flask(__name__)
        describer.config.update(API_TITLE="Tallyport", API_VERSION="1", OPENAPI_VERSION="3.1.0", ETAG_DISABLED=True)
        made = _Api(describer, spec_kwargs={**_SPEC, "info": {"description": _ABOUT}})
        made.register_blueprint(api)
        spec = made.spec.to_dict()
        spec.pop("tags", None)
        for operations in spec["paths"].values():
            for method in operations.keys() - {"parameters"}:
                operations[method]["responses"].pop("422", None)
        spec["components"].pop("responses", None)
        app.extensions["tallyport.openapi"] = spec
    return dict(app.extensions["tallyport.openapi"])
