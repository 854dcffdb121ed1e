"""Logging in, through Flask-Security: password, authenticator app, reset, throttling and idle timeout."""

import secrets
from collections.abc import Callable
from typing import Any

import flask_security as security
import segno
from flask import Flask, flash, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue
from sqlalchemy import select

from shared.access import management, throttling
from shared.access.users import IDLE_MINUTES, MIN_PASSWORD_LENGTH, User
from shared.core import clock
from shared.core.actors import acting_as
from shared.core.audit import Action
from shared.core.db import db, transaction
from shared.core.i18n import N_, _
from shared.core.keys import Keyring
from shared.core.settings import settings
from shared.messaging.mails import queue_staff_mail

LOGGED_IN = Action("user.logged_in", N_("Logged in"))


def secrets_from(keys: Keyring | None) -> dict[str, Any]:
    """The secrets for sessions and passwords, derived from the keys.

    Before there are keys, they are throw-away values.
    """

    def derive(key_id: int, purpose: str) -> str:
        return keys.derive(key_id, purpose).hex() if keys else secrets.token_hex(32)

    key_ids = sorted(keys.all()) if keys else [1]
    return {
        "SECRET_KEY": derive(key_ids[-1], "sessions"),
        "SECURITY_PASSWORD_SALT": derive(1, "passwords"),
        "SECURITY_TOTP_SECRETS": {"1": derive(1, "second factors")},
    }


class _OneTimeCodes(security.Totp):
    def get_last_counter(self, user: Any) -> Any:
        return user.totp_counter

    def set_last_counter(self, user: Any, tmatch: Any) -> None:
        user.totp_counter = tmatch.counter

    def generate_qrcode(self, username: str, totp: str) -> str:
        return segno.make_qr(self.get_totp_uri(username, totp)).svg_data_uri(light="#fff", omitsize=True)


class _Security(security.Security):
    def _check_modules(self, module: str, config_name: str) -> Any:
        """Flask-Security asks for its own library for QR codes, which `_OneTimeCodes` does without."""
        return module == "qrcode" or super()._check_modules(module, config_name)  # type: ignore[no-untyped-call]


def init_app(app: Flask) -> None:
    app.config.update(
        SECURITY_URL_PREFIX="/office",
        SECURITY_POST_LOGIN_VIEW="office.home",
        SECURITY_POST_LOGOUT_VIEW="security.login",
        SECURITY_POST_CHANGE_VIEW="office.profile",
        SECURITY_LOGOUT_METHODS=["POST"],
        SECURITY_API_ENABLED_METHODS=["session"],
        SECURITY_JOIN_USER_ROLES=False,
        SECURITY_RETURN_GENERIC_RESPONSES=True,
        SECURITY_PASSWORD_LENGTH_MIN=MIN_PASSWORD_LENGTH,
        SECURITY_EMAIL_VALIDATOR_ARGS={"check_deliverability": False},
        SECURITY_RECOVERABLE=True,
        SECURITY_CHANGEABLE=True,
        SECURITY_SEND_PASSWORD_RESET_EMAIL=False,
        SECURITY_SEND_PASSWORD_RESET_NOTICE_EMAIL=False,
        SECURITY_SEND_PASSWORD_CHANGE_EMAIL=False,
        SECURITY_TWO_FACTOR=True,
        SECURITY_TWO_FACTOR_ENABLED_METHODS=["authenticator"],
        SECURITY_TWO_FACTOR_AUTHENTICATOR_VALIDITY=30,
        SECURITY_TWO_FACTOR_RESCUE_EMAIL=False,
        SECURITY_TWO_FACTOR_POST_SETUP_VIEW="office.profile",
        SECURITY_TOTP_ISSUER="Tallyport",
        SESSION_COOKIE_NAME="tallyport",
        SESSION_COOKIE_PATH="/office",
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_COOKIE_SECURE=app.extensions["tallyport.settings"].is_https,
        WTF_CSRF_TIME_LIMIT=None,
        WTF_CSRF_SSL_STRICT=False,  # it compares the referrer with a Host header that a proxy may have changed
    )
    hooks = app.before_request_funcs[None]
    others = len(hooks)
    _Security(app, security.SQLAlchemyUserDatastore(db, User, None), totp_cls=_OneTimeCodes)  # type: ignore[arg-type]
    app.before_request(_before_request)
    hooks[others:] = map(_not_for_buyers, hooks[others:])


def _not_for_buyers(hook: Callable[[], Any]) -> Callable[[], Any]:
    """Skip a login hook on the public pages. They have no user, and looking for one costs a tenth of their time."""
    return lambda: None if request.blueprint == "portal" else hook()


def _before_request() -> ResponseReturnValue | None:
    if request.blueprint not in ("office", "security"):
        return None
    if security.current_user.is_authenticated and _was_idle():
        security.logout_user()
        flash(_("You were logged out after a time without activity."), "info")
        return redirect(
            url_for("security.login", next=request.full_path.rstrip("?") if request.method == "GET" else None)
        )
    if request.method == "POST" and (guessed := _whose_secret_is_tried()) and not throttling.may_attempt(guessed):
        return render_template("office/door_message.html", message=_("Too many tries. Wait a quarter of an hour.")), 429
    return None


def _was_idle() -> bool:
    now = int(clock.now().timestamp())
    idle: bool = now - session.get("seen", 0) > IDLE_MINUTES.get() * 60
    if not idle:
        session["seen"] = now
    return idle


def _whose_secret_is_tried() -> str | None:
    if request.endpoint in ("security.login", "security.forgot_password"):
        sent = request.get_json(silent=True) if request.is_json else request.form
        typed = str(sent.get("email", "")) if isinstance(sent, dict) else ""
        # Count under the normalised address, so that other spellings of one address share its count.
        email = security.uia_email_mapper(typed) or typed
        return email if request.endpoint == "security.login" else f"reset {email}"
    if request.endpoint == "security.two_factor_token_validation":
        return db.session.scalar(select(User.email).filter_by(fs_uniquifier=session.get("tf_user_id", "")))
    if request.endpoint in ("security.verify", "security.change_password"):
        return getattr(security.current_user, "email", None)
    return None


def reset_url(user: User) -> str:
    """The link for setting a password. It uses the configured address, since a client can forge the Host header."""
    token = security.recoverable.generate_reset_password_token(user)
    return settings().base_url + url_for("security.reset_password", token=token)


@security.user_authenticated.connect
def _logged_in(_app: Flask, user: User, **_details: Any) -> None:
    session["seen"] = int(clock.now().timestamp())
    db.session.commit()
    with acting_as(user.actor), transaction():
        user.last_login_at = clock.now()
        throttling.forget_attempts(user.email)
        LOGGED_IN.record(user)


@security.reset_password_instructions_sent.connect
def _send_reset_link(_app: Flask, user: User, **_details: Any) -> None:
    body = _(
        "Choose a new password within a day:\n\n%(url)s\n\nIf you did not ask for this, ignore it.", url=reset_url(user)
    )
    with transaction():
        queue_staff_mail(user.email, _("Your Tallyport password"), body)


def _audited(action: Action) -> Callable[..., None]:
    def record(_app: Flask, user: Any, **_details: Any) -> None:
        db.session.commit()  # commits Flask-Security's own change, which a new transaction would drop
        with acting_as(user.actor), transaction():
            action.record_ids(User, [user.id])

    return record


security.password_reset.connect(_audited(management.PASSWORD_SET), weak=False)
security.password_changed.connect(_audited(management.PASSWORD_SET), weak=False)
security.tf_profile_changed.connect(_audited(management.SECOND_FACTOR_SET), weak=False)
security.tf_disabled.connect(_audited(management.SECOND_FACTOR_REMOVED), weak=False)
