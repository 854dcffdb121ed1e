"""The API's idempotency keys. A call's answer is stored in the same transaction as its changes."""

from collections.abc import Callable
from datetime import datetime, timedelta

from sqlalchemy import UniqueConstraint, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.columns import ref
from shared.core.db import Record, db, exclusively, transaction
from shared.core.errors import Refusal
from shared.core.i18n import _

KEPT_FOR = timedelta(days=30)


class IdempotentCall(Record):
    __tablename__ = "idempotent_calls"
    __table_args__ = (UniqueConstraint("token_id", "key"),)

    token_id: Mapped[int] = mapped_column(ref("api_tokens"))
    key: Mapped[str]
    fingerprint: Mapped[str]
    status: Mapped[int]
    body: Mapped[bytes]
    created_at: Mapped[datetime] = mapped_column(default=clock.now, index=True)


def once(token_id: int, key: str, fingerprint: str, act: Callable[[], tuple[int, bytes]]) -> tuple[int, bytes, bool]:
    """Run `act` unless this key was used before. Returns the status, the body, and whether they are an earlier call's.

    A call that was refused is not remembered.
    """
    if len(key) > 255:
        raise Refusal(_("An idempotency key can have at most 255 characters."))
    with transaction():
        exclusively(f"idempotency {token_id} {key}")
        known = db.session.scalar(select(IdempotentCall).filter_by(token_id=token_id, key=key))
        if known and known.fingerprint != fingerprint:
            raise Refusal(_("This idempotency key was used for another request."))
        if known:
            return known.status, known.body, True
        status, body = act()
        db.session.add(IdempotentCall(token_id=token_id, key=key, fingerprint=fingerprint, status=status, body=body))
    return status, body, False
