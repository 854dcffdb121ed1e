"""The forms that a user has sent last, so that a reload or a second click does nothing twice."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import select

from shared.core.actors import current_actor
from shared.core.db import db, exclusively, transaction
from shared.core.preferences import StoredPreference

REMEMBERED = 100


def claim(key: str) -> bool:
    """Note that the form with this key was sent, and return whether this is the first time.

    The note is committed before the form has any effect, so it also holds if the process then dies.
    """
    with _sent_keys() as keys:
        if key in keys:
            return False
        keys.append(key)
        return True


def give_back(key: str) -> None:
    """Forget that a form was sent, because it was refused and may be sent again."""
    with _sent_keys() as keys:
        keys[:] = [other for other in keys if other != key]


@contextmanager
def _sent_keys() -> Iterator[list[str]]:
    name = f"forms sent by {current_actor()}"
    with transaction():
        exclusively(name)
        stored = db.session.scalar(select(StoredPreference).filter_by(name=name, scope=0))
        stored = stored or StoredPreference(name=name, scope=0, value=[])
        yield (keys := list(stored.value))
        stored.value = keys[-REMEMBERED:]
        db.session.add(stored)
