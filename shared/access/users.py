"""Staff and their roles."""

import secrets
from datetime import datetime
from enum import StrEnum

from flask_security import UserMixin, hash_password
from sqlalchemy import func, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.actors import Actor
from shared.core.addresses import checked_email
from shared.core.audit import Action
from shared.core.columns import one_of
from shared.core.db import Record, db, exclusively, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _

MIN_PASSWORD_LENGTH = 12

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
    created_at: Mapped[datetime] = mapped_column(default=clock.now)

    @property
    def actor(self) -> Actor:
        return Actor("user", self.email, self.id)


def add_user(email: str, password: str, role: Role, name: str | None = None) -> User:
    email = checked_email(email).lower()
    if len(password) < MIN_PASSWORD_LENGTH:
        raise Refusal(_("A password needs at least %(length)s characters.", length=MIN_PASSWORD_LENGTH))
    hashed = hash_password(password)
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
