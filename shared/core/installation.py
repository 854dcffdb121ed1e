"""Making an installation, upgrading it, and refusing to start on one that does not fit."""

from pathlib import Path

import flask_migrate
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Mapped

from shared.core.db import Record, db, insert_rows, on_sqlite, release, transaction
from shared.core.errors import Refusal
from shared.core.keys import keyring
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
    refuse_newer(stored_revision())
    flask_migrate.upgrade(directory=str(MIGRATIONS))
    if not keyring().path.exists() and db.session.scalar(select(KnownKey.id)) is None:
        keyring().add_key()
    _verify_keys()
    remember_keys()


def remember_keys() -> None:
    with transaction():
        rows = [{"id": key_id, "fingerprint": keyring().fingerprint(key_id)} for key_id in keyring().all()]
        insert_rows(KnownKey, rows, skip_existing=True)


def verify() -> None:
    """Stop with the cause unless the database and the keys fit this code and each other."""
    revision = stored_revision()
    if revision is None:
        raise Refusal(f"There is no installation in {settings().home} yet. Run `tallyport init` first.")
    refuse_newer(revision)
    if revision != ScriptDirectory(str(MIGRATIONS)).get_current_head():
        raise Refusal("The database is from an earlier version. Make a backup, then run `tallyport init`.")
    _verify_keys()
    release()


def database_file() -> Path:
    return Path(db.engine.url.database or "")


def stored_revision() -> str | None:
    if on_sqlite() and not database_file().exists():
        return None
    try:
        with db.engine.connect() as connection:
            return MigrationContext.configure(connection).get_current_revision()
    except DBAPIError as error:
        raise Refusal(f"The database cannot be opened: {error.orig}") from error


def refuse_newer(revision: str | None) -> None:
    known = {script.revision for script in ScriptDirectory(str(MIGRATIONS)).walk_revisions()}
    if revision is not None and revision not in known:
        raise Refusal(f"The database (revision {revision}) is newer than this Tallyport. Install the newer version.")


def _verify_keys() -> None:
    keys = keyring()
    if not keys.path.exists():
        raise Refusal(f"The key file {keys.path} is missing. Put it back from a backup; new keys cannot read the data.")
    for known in db.session.scalars(select(KnownKey)):
        if known.id not in keys.all() or keys.fingerprint(known.id) != known.fingerprint:
            raise Refusal(f"The key file {keys.path} does not belong to this database: key {known.id} differs.")
