"""Backups, keys and moving the database."""

import os
from pathlib import Path

import click

from backoffice.cli.base import FILE, Needs, emit, in_app, progress_bar, tallyport
from shared.core import backup as backups
from shared.core.database_transfer import copy_to
from shared.core.db import db, on_sqlite
from shared.core.errors import Refusal
from shared.core.installation import install
from shared.core.rotation import rotate_keys
from shared.core.settings import Settings, settings
from shared.jobs.heartbeats import Source, beat
from shared.jobs.schedules import pause_after_restore
from shared.ledger.check import check_books


@tallyport.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@in_app(needs=Needs.DOMAIN)
def backup(file: Path) -> None:
    """Write database and keys into one file, while Tallyport keeps running."""
    backups.back_up(file)
    beat(Source.BACKUP)
    emit({"file": file}, f"Wrote {file}. It holds the keys: keep it as safe as the server.")


@tallyport.command()
@click.argument("file", type=FILE)
@in_app(installed=False, needs=Needs.DOMAIN)
def restore(file: Path) -> None:
    """Restore a backup into an empty home and database."""
    made_at = backups.restore(file)
    pause_after_restore()
    text = f"Restored the state of {made_at}. Tallyport is paused: run `tallyport resume` to see what happened since."
    emit({"made_at": made_at, "paused": True}, text)


@tallyport.group()
def keys() -> None:
    """Manage the encryption keys."""


@keys.command()
@in_app(needs=Needs.DOMAIN)
def rotate() -> None:
    """Use a new key from now on. Old links keep working."""
    key_id, count = rotate_keys()
    text = (
        f"Key {key_id} is in use, and {count} stored secrets are encrypted with it. Make a backup, and restart "
        "Tallyport."
    )
    emit({"key_id": key_id, "secrets": count}, text)


@tallyport.command("move-database")
@click.argument("url")
@in_app(needs=Needs.DOMAIN)
def move_database(url: str) -> None:
    """Copy the SQLite database into an empty PostgreSQL one. Stop Tallyport first."""
    if not on_sqlite() or not url.startswith("postgres"):
        raise Refusal("This moves from SQLite to an address that starts with postgresql://.")
    environ = {**os.environ, "TALLYPORT_HOME": str(settings().home), "TALLYPORT_DATABASE_URL": url}
    target = click.get_current_context().obj(Settings.from_environment(environ), installed=False)
    with target.app_context():
        install()
        engine = db.engine
    with progress_bar("Copying") as progress:
        count = copy_to(engine, progress)
    with target.app_context():
        found = check_books()
    engine.dispose()
    text = (
        "\n".join(map(str, found))
        or f"Copied {count} rows, and the books are in order. Now set TALLYPORT_DATABASE_URL."
    )
    emit({"rows": count, "ok": not found}, text, failed=bool(found))
