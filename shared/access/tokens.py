"""API tokens. Only a hash of each is stored; tokens are random, so a fast hash is enough."""

import hashlib
import secrets
from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Mapped, mapped_column

from shared.access.users import Role
from shared.core import clock
from shared.core.actors import Actor
from shared.core.audit import Action
from shared.core.db import Record, db, exclusively, get, transaction
from shared.core.errors import Conflict, NotFound, Refusal
from shared.core.i18n import N_, _

ADDED = Action("token.added", N_("Added as %(role)s"))
REVOKED = Action("token.revoked", N_("Revoked"))


class ApiToken(Record):
    __tablename__ = "api_tokens"

    name: Mapped[str]
    role: Mapped[Role]
    digest: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    last_used_at: Mapped[datetime | None]
    revoked_at: Mapped[datetime | None]

    @property
    def actor(self) -> Actor:
        return Actor("token", self.name)


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def add_token(name: str, role: Role) -> str:
    """Make an API token and return it. Only its hash is stored, so it cannot be shown again."""
    name, secret = name.strip(), f"tp_{secrets.token_urlsafe(32)}"
    if not name:
        raise Refusal(_("A token needs a name."))
    with transaction():
        exclusively("tokens")
        if db.session.scalar(select(ApiToken.id).filter_by(name=name, revoked_at=None)):
            raise Conflict(_("There is a token “%(name)s” already.", name=name))
        token = ApiToken(name=name, role=role, digest=_digest(secret))
        db.session.add(token)
        ADDED.record(token, role=role)
    return secret


def find_token(name: str) -> ApiToken:
    token = db.session.scalar(select(ApiToken).filter_by(name=name, revoked_at=None))
    if token is None:
        raise NotFound(_("There is no token “%(name)s”.", name=name))
    return token


def revoke_token(token_id: int) -> None:
    with transaction():
        token = get(ApiToken, token_id, lock=True)
        if token.revoked_at is None:
            token.revoked_at = clock.now()
            REVOKED.record(token)


def authenticate(secret: str) -> ApiToken | None:
    token = db.session.scalar(select(ApiToken).filter_by(digest=_digest(secret), revoked_at=None))
    if token and (token.last_used_at is None or token.last_used_at < clock.now() - timedelta(hours=1)):
        with transaction():
            token.last_used_at = clock.now()
    return token
