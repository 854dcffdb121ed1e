"""The few routes that need no login: the start page, the first start and the health check."""

from flask import Blueprint, abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_security import login_user
from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError
from werkzeug.exceptions import MethodNotAllowed
from wtforms import EmailField, PasswordField, StringField
from wtforms.validators import InputRequired

from backoffice.api.base import as_problem, problem
from backoffice.forms import Form
from shared.access.first_start import add_first_administrator, is_first_start
from shared.access.users import MIN_PASSWORD_LENGTH
from shared.core.db import db
from shared.core.errors import Refusal
from shared.core.i18n import _, lazy
from shared.core.installation import KnownKey
from shared.core.keys import keyring

door = Blueprint("door", __name__)


class FirstStartForm(Form):
    token = StringField(
        lazy("Token"), [InputRequired()], description=lazy("The server's console shows it when Tallyport starts.")
    )
    name = StringField(lazy("Your name"))
    email = EmailField(lazy("E-mail"), [InputRequired()])
    password = PasswordField(
        lazy("Password"),
        [InputRequired()],
        render_kw={"minlength": MIN_PASSWORD_LENGTH, "autocomplete": "new-password"},
    )


@door.get("/")
def front() -> ResponseReturnValue:
    return redirect(url_for("office.home"))


@door.before_app_request
def _lead_to_first_start() -> ResponseReturnValue | None:
    if request.endpoint == "security.login" and request.method == "GET" and is_first_start():
        return redirect(url_for("door.first_start"))
    return None


@door.route("/office/first-start", methods=["GET", "POST"])
def first_start() -> ResponseReturnValue:
    if not is_first_start():
        abort(404)
    form = FirstStartForm()
    if form.validate_on_submit():
        try:
            login_user(add_first_administrator(form.token.data, form.email.data, form.password.data, form.name.data))
            return redirect(url_for("office.home"), 303)
        except Refusal as refusal:
            flash(str(refusal), "error")
    return render_template("office/first_start.html", form=form), 400 if form.is_submitted() else 200


@door.get("/healthz")
def health() -> ResponseReturnValue:
    """Healthy if the database answers and this machine has every key that it relies on."""
    try:
        has_keys = set(db.session.scalars(select(KnownKey.id))) <= keyring().all().keys()
    except SQLAlchemyError:
        return {"status": "database unavailable"}, 503
    except Refusal:
        has_keys = False
    return {"status": "ok"} if has_keys else ({"status": "key missing"}, 503)


@door.app_errorhandler(404)
def _not_found(error: Exception) -> ResponseReturnValue:
    if request.path.startswith("/api/"):
        return problem(404, "There is no such route.")
    return render_template("office/door_message.html", message=_("This page does not exist.")), 404


@door.app_errorhandler(MethodNotAllowed)
def _only_a_button_leads_here(error: MethodNotAllowed) -> ResponseReturnValue:
    """Answer a GET for an address that only takes forms, as a bookmark or a restored tab sends it."""
    home = url_for("office.home")
    if request.method == "GET" and request.path.startswith(home):
        return redirect(home + request.path.removeprefix(home).partition("/")[0] if "/bulk/" in request.path else home)
    return as_problem(error) if request.path.startswith("/api/") else error
