"""The /office blueprint. A page is denied unless it names the role that may use it."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast
from urllib.parse import urlsplit

from flask import Blueprint, Response, abort, current_app, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_security import current_user
from werkzeug.exceptions import HTTPException

from shared.access.users import Role
from shared.core.actors import acting_as
from shared.core.errors import NotFound, Refusal
from shared.core.i18n import _
from shared.core.limits import MAX_UPLOAD_BYTES
from shared.core.outages import outage_behind
from shared.ledger.entities import all_entities

F = TypeVar("F", bound=Callable[..., Any])

office = Blueprint("office", __name__, url_prefix="/office", template_folder="templates")


def requires(role: Role) -> Callable[[F], F]:
    """Open a view to this role and those above it. What it changes is recorded in the user's name."""

    def decorate(view: F) -> F:
        @wraps(view)
        def as_user(**arguments: Any) -> Any:
            with acting_as(current_user.actor):
                return view(**arguments)

        as_user.required_role = role  # type: ignore[attr-defined]
        return cast(F, as_user)

    return decorate


def may(role: Role) -> bool:
    return bool(current_user.is_authenticated and current_user.role.includes(role))


def may_open(endpoint: str) -> bool:
    role = getattr(current_app.view_functions[endpoint], "required_role", None)
    return role is not None and may(role)


def back() -> ResponseReturnValue:
    """Return to the page that the form was on. A bulk action's page cannot be loaded again, so its list stands in."""
    origin = urlsplit(request.referrer or "")
    origin = origin._replace(path=origin.path.partition("/bulk/")[0])
    home = url_for("office.home")
    return redirect(origin._replace(scheme="", netloc="").geturl() if origin.path.startswith(home) else home, 303)


def back_to_tasks(otherwise: str) -> str:
    """Where to go after an action: back to Home or Tasks if a task's button led to it."""
    came_from = request.args.get("back")
    return url_for(f"office.{came_from}") if came_from in ("home", "tasks") else otherwise


def require_a_company() -> None:
    """Redirect with a message unless a business entity exists. For pages that are of no use without one."""
    if not all_entities():
        flash(_("Add your company first."), "error")
        abort(redirect(url_for("office.new_entity" if may(Role.ADMIN) else "office.home"), 303))


@office.before_request
def _guard() -> ResponseReturnValue | None:
    if not current_user.is_authenticated:
        return redirect(
            url_for("security.login", next=request.full_path.rstrip("?") if request.method == "GET" else None)
        )
    if not may_open(request.endpoint or ""):
        abort(403)
    if "\0" in request.path or any("\0" in value for values in request.args.listvalues() for value in values):
        raise Refusal(_("The address holds a character that is not text."))
    return None


@office.errorhandler(Refusal)
def _refused(refusal: Refusal) -> ResponseReturnValue:
    if request.method == "POST":
        flash(str(refusal), "error")
        return back()
    return render_template("office/error.html", message=str(refusal)), 404 if isinstance(refusal, NotFound) else 400


@office.errorhandler(HTTPException)
def _failed(error: HTTPException) -> ResponseReturnValue:
    messages = {
        400: _("The form is out of date. Go back, load the page again and repeat."),
        403: _("Your role does not allow this. An administrator can change it."),
        404: _("This record does not exist."),
        413: _("The file is larger than %(size)s MB.", size=MAX_UPLOAD_BYTES // 2**20),
    }
    if outage := outage_behind(getattr(error, "original_exception", None)):
        return Response(_(outage), 503, mimetype="text/plain")  # the page's frame would need the database
    if not current_user.is_authenticated:
        return redirect(url_for("security.login"), 303)
    message = messages.get(error.code or 500, _("Something went wrong on our side. The log has the details."))
    return render_template("office/error.html", message=message), error.code or 500
