"""Changing users. There is always an active administrator left."""

import secrets

from sqlalchemy import select

from shared.access.users import Role, User, hashed_password
from shared.core.audit import Action
from shared.core.db import db, exclusively, get, transaction
from shared.core.errors import Conflict
from shared.core.i18n import N_, _

ROLE_CHANGED = Action("user.role_changed", N_("Role changed to %(role)s"))
DEACTIVATED = Action("user.deactivated", N_("Deactivated"))
ACTIVATED = Action("user.activated", N_("Activated"))
PASSWORD_SET = Action("user.password_set", N_("Password changed"))
SECOND_FACTOR_SET = Action("user.second_factor_set", N_("Authenticator app set up"))
SECOND_FACTOR_REMOVED = Action("user.second_factor_removed", N_("Authenticator app removed"))


def change_profile(user_id: int, name: str | None, locale: str | None, daily_mail: bool | None = None) -> None:
    with transaction():
        user = get(User, user_id, lock=True)
        user.name, user.locale = name or None, locale or None
        if daily_mail is not None:
            user.daily_mail = daily_mail


def change_role(user_id: int, role: Role) -> None:
    with transaction():
        exclusively("users")
        user = get(User, user_id, lock=True)
        if user.role is not role:
            user.role = role
            ROLE_CHANGED.record(user, role=role)
            _keep_an_administrator()


def set_active(user_id: int, active: bool) -> None:
    """Activate or deactivate a user. Deactivating ends their logins."""
    with transaction():
        exclusively("users")
        user = get(User, user_id, lock=True)
        if user.active != active:
            user.active = active
            _end_logins(user)
            (ACTIVATED if active else DEACTIVATED).record(user)
            _keep_an_administrator()


def set_password(user_id: int, password: str) -> None:
    hashed = hashed_password(password)
    with transaction():
        user = get(User, user_id, lock=True)
        user.password = hashed
        _end_logins(user)
        PASSWORD_SET.record(user)


def remove_second_factor(user_id: int) -> None:
    with transaction():
        user = get(User, user_id, lock=True)
        user.tf_primary_method = user.tf_totp_secret = user.totp_counter = None
        _end_logins(user)
        SECOND_FACTOR_REMOVED.record(user)


def _end_logins(user: User) -> None:
    user.fs_uniquifier = secrets.token_hex(16)


def _keep_an_administrator() -> None:
    if db.session.scalar(select(User.id).filter_by(role=Role.ADMIN, active=True).limit(1)) is None:
        raise Conflict(_("This is the last administrator. Make someone else one first."))
