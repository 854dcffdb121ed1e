"""Logging in, through Flask-Security."""

from datetime import timedelta

from flask import Flask
from flask_security import Security, SQLAlchemyUserDatastore

from shared.access.users import MIN_PASSWORD_LENGTH, User
from shared.core.db import db


def init_app(app: Flask) -> None:
    app.config.update(
        SECURITY_URL_PREFIX="/office",
        SECURITY_POST_LOGIN_VIEW="office.home",
        SECURITY_POST_LOGOUT_VIEW="security.login",
        SECURITY_LOGOUT_METHODS=["POST"],
        SECURITY_JOIN_USER_ROLES=False,
        SECURITY_RETURN_GENERIC_RESPONSES=True,
        SECURITY_PASSWORD_LENGTH_MIN=MIN_PASSWORD_LENGTH,
        SECURITY_EMAIL_VALIDATOR_ARGS={"check_deliverability": False},
        SESSION_COOKIE_NAME="tallyport",
        SESSION_COOKIE_PATH="/office",
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_COOKIE_SECURE=app.extensions["tallyport.settings"].is_https,
        PERMANENT_SESSION_LIFETIME=timedelta(hours=12),
        WTF_CSRF_TIME_LIMIT=None,
    )
    Security(app, SQLAlchemyUserDatastore(db, User, None))  # type: ignore[arg-type]
