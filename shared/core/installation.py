"""Making and upgrading an installation, and checking its database and keys at each start."""

from datetime import datetime
from pathlib import Path

from sqlalchemy import inspect, select, text
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Mapped

from shared.core.db import Record, db, insert_rows, on_sqlite, release, transaction
from shared.core.errors import Refusal
from shared.core.keys import keyring
from shared.core.last_use import note_sign_of_life
from shared.core.pause import pause_as_restored
from shared.core.settings import settings

MIGRATIONS = Path(__file__).resolve().parents[1] / "migrations"


class KnownKey(Record):
    """The fingerprint of each key that this database relies on; its id is the key's."""

    __tablename__ = "known_keys"

    fingerprint: Mapped[str]


def install() -> None:
    """Make keys and database, or bring them up to date. Safe to repeat."""
    settings().home.mkdir(mode=0o700, parents=True, exist_ok=True)
    if on_sqlite():
        database_file().touch(mode=0o600)
    if (revision := stored_revision()) is None:
        restore_note().unlink(missing_ok=True)  # left by a restore that failed before it had changed anything
    refuse_newer(revision)
    import flask_migrate  # imported here, because Alembic is slow to load and only an upgrade needs it

    flask_migrate.upgrade(directory=str(MIGRATIONS))
    if not keyring().path.exists() and db.session.scalar(select(KnownKey.id)) is None:
        keyring().add_key()
    _verify_keys()
    remember_keys()
    _finish_restore()


def restore_note() -> Path:
    """A file that holds the time of a backup, from before its database is put in place until that is paused."""
    return settings().home / "restoring"


def _finish_restore() -> None:
    if not restore_note().exists():
        return
    pause_as_restored(datetime.fromisoformat(restore_note().read_text()))
    restore_note().unlink()


def remember_keys() -> None:
    with transaction():
        rows = [{"id": key_id, "fingerprint": keyring().fingerprint(key_id)} for key_id in keyring().all()]
        insert_rows(KnownKey, rows, skip_existing=True)


def verify() -> None:
    """Refuse to start, naming the cause, unless the database and the keys fit this code and each other."""
    revision = stored_revision()
    if revision is None:
        raise Refusal(f"There is no installation in {settings().home} yet. Run `tallyport init` first.")
    refuse_newer(revision)
    if revision != known_revisions()[-1]:
        raise Refusal("The database is from an earlier version. Make a backup, then run `tallyport init`.")
    if restore_note().exists():
        raise Refusal("A restore was interrupted. Run `tallyport init` to finish it.")
    _verify_keys()
    note_sign_of_life()
    release()


def database_file() -> Path:
    return Path(db.engine.url.database or "")


def stored_revision() -> str | None:
    if on_sqlite() and not database_file().exists():
        return None
    try:
        with db.engine.connect() as connection:
            has_one = inspect(connection).has_table("alembic_version")
            return connection.scalar(text("SELECT version_num FROM alembic_version")) if has_one else None
    except DBAPIError as error:
        raise Refusal(f"The database cannot be opened: {error.orig}") from error


def known_revisions() -> list[str]:
    """The migrations' revisions, oldest first. Each file's name starts with its revision, a running number."""
    return sorted(path.name.partition("_")[0] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def refuse_newer(revision: str | None) -> None:
    if revision is not None and revision not in known_revisions():
        raise Refusal(f"The database (revision {revision}) is newer than this Tallyport. Install the newer version.")


def _verify_keys() -> None:
    keys = keyring()
    if not keys.path.exists():
        raise Refusal(f"The key file {keys.path} is missing. Put it back from a backup; new keys cannot read the data.")
    for known in db.session.scalars(select(KnownKey)):
        if known.id not in keys.all() or keys.fingerprint(known.id) != known.fingerprint:
            raise Refusal(f"The key file {keys.path} does not belong to this database: key {known.id} differs.")
