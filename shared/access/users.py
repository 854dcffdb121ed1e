"""Staff and their roles."""

import secrets
import unicodedata
from datetime import datetime
from enum import StrEnum
from typing import Any

from flask_security import UserMixin, hash_password
from sqlalchemy import false, func, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.actors import Actor
from shared.core.addresses import checked_email
from shared.core.audit import Action
from shared.core.columns import one_of
from shared.core.db import Record, db, exclusively, transaction
from shared.core.errors import Conflict, NotFound, Refusal
from shared.core.i18n import N_, _
from shared.core.preferences import Preference

MIN_PASSWORD_LENGTH = 12

SECOND_FACTOR_REQUIRED = Preference("second_factor_required", False)
IDLE_MINUTES = Preference("idle_minutes", 60)

ADDED = Action("user.added", N_("Added as %(role)s"))


class Role(StrEnum):
    """Each role may do all that the ones before it may."""

    VIEWER = N_("viewer")
    CLERK = N_("clerk")
    APPROVER = N_("approver")
    ADMIN = N_("admin")

    def includes(self, other: "Role") -> bool:
        ranks = list(Role)
        return ranks.index(self) >= ranks.index(other)


class User(Record, UserMixin):
    __tablename__ = "users"
    __table_args__ = (one_of("role", Role),)

    email: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str | None]
    password: Mapped[str]
    role: Mapped[Role]
    active: Mapped[bool] = mapped_column(default=True)
    locale: Mapped[str | None]
    # Logins are tied to this value, so changing it ends them all.
    fs_uniquifier: Mapped[str] = mapped_column(unique=True, default=lambda: secrets.token_hex(16))
    tf_primary_method: Mapped[str | None]
    tf_totp_secret: Mapped[str | None]  # encrypted by Flask-Security
    totp_counter: Mapped[int | None]  # of the last code that was accepted, so that none works twice
    last_login_at: Mapped[datetime | None]  # type: ignore[assignment]
    daily_mail: Mapped[bool] = mapped_column(default=False, server_default=false())  # of what needs them
    daily_mail_at: Mapped[datetime | None]  # when the last one was written
    created_at: Mapped[datetime] = mapped_column(default=clock.now)

    @property
    def actor(self) -> Actor:
        return Actor("user", self.email, self.id)

    def check_tf_required(self, tf_setup_methods: Any, tf_fresh: bool) -> tuple[bool, Any]:
        return bool(tf_setup_methods) or SECOND_FACTOR_REQUIRED.get(), tf_setup_methods

    def check_tf_required_setup(self) -> bool:
        return SECOND_FACTOR_REQUIRED.get()


def hashed_password(password: str) -> str:
    if len(password) < MIN_PASSWORD_LENGTH:
        raise Refusal(_("A password needs at least %(length)s characters.", length=MIN_PASSWORD_LENGTH))
    # Flask-Security normalises what is typed at the login in the same way.
    return hash_password(unicodedata.normalize("NFKD", password))


def find_user(email: str) -> User:
    user = db.session.scalar(select(User).filter_by(email=email.strip().lower()))
    if user is None:
        raise NotFound(_("There is no user %(email)s.", email=email))
    return user


def add_user(email: str, password: str, role: Role, name: str | None = None) -> User:
    email = checked_email(email).lower()
    hashed = hashed_password(password)
    with transaction():
        exclusively("users")
        if db.session.scalar(select(User.id).filter_by(email=email)):
            raise Conflict(_("There is a user %(email)s already.", email=email))
        user = User(email=email, password=hashed, role=role, name=name)
        db.session.add(user)
        ADDED.record(user, role=role)
    return user


def approver_count() -> int:
    approvers = select(func.count()).where(User.active, User.role.in_((Role.APPROVER, Role.ADMIN)))
    return db.session.scalar(approvers) or 0
