"""Backups: a zip file with manifest.json, keys.json and the database, as an SQLite file or a pg_dump archive."""

import json
import os
import shutil
import sqlite3
import subprocess
import tempfile
import zipfile
import zlib
from contextlib import closing
from datetime import datetime
from pathlib import Path

from sqlalchemy import URL

from shared.core import clock
from shared.core.db import db, on_sqlite
from shared.core.errors import Refusal
from shared.core.installation import database_file, install, refuse_newer, restore_note, stored_revision
from shared.core.keys import KEY_FILE, Keyring, keyring, write_private
from shared.core.settings import settings

FORMAT = 1
SCRATCH_PREFIX = ".partial-"  # of the folder beside the target in which a backup is put together
_MANIFEST, _DATABASE = "manifest.json", "database"


def back_up(target: Path) -> None:
    """Write one consistent state of the installation to a file, while Tallyport keeps running.

    The file holds the keys, so only its owner can read it.
    """
    manifest = {
        "format": FORMAT,
        "database": db.engine.dialect.name,
        "revision": stored_revision(),
        "made_at": clock.now().isoformat(),
    }
    left_out = [name for name, table in db.metadata.tables.items() if table.info.get("left_out_of_backups")]
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=f"{SCRATCH_PREFIX}{target.stem[:60]}-") as scratch:
        dump, partial = Path(scratch, _DATABASE), Path(scratch, "backup.zip")
        if on_sqlite():
            with closing(sqlite3.connect(database_file())) as source, closing(sqlite3.connect(dump)) as copy:
                source.backup(copy)
                copy.execute("PRAGMA secure_delete = ON")
                tables = {name for (name,) in copy.execute("SELECT name FROM sqlite_master")}
                with copy:
                    for name in tables.intersection(left_out):
                        copy.execute(f"DELETE FROM {name}")
        else:
            without = (f"--exclude-table-data={name}" for name in left_out)
            _postgres_tool("pg_dump", "--format=custom", "--no-owner", "--no-privileges", *without, f"--file={dump}")
        partial.touch(mode=0o600)
        with partial.open("wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(_MANIFEST, json.dumps(manifest))
                archive.write(dump, _DATABASE)
                archive.write(keyring().path, KEY_FILE)  # last, so that a key added meanwhile is in it
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)


def restore(source: Path) -> str:
    """Restore a backup into an empty home and database, upgrade it if need be, and leave it paused.

    Returns when the backup was made.
    """
    if stored_revision() is not None:
        raise Refusal("There is an installation here. Move it away first, or restore into an empty home and database.")
    home = settings().home
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=home, prefix=".restore-") as folder:
        scratch = Path(folder)
        made_at = _unpack(source, scratch)
        keys = Keyring(scratch).all()
        if not keyring().path.exists() or keyring().all().items() <= keys.items():
            write_private(keyring().path, (scratch / KEY_FILE).read_bytes())
        elif not keys.items() <= keyring().all().items():
            raise Refusal(f"{keyring().path} holds other keys than the backup. Move it away first.")
        write_private(restore_note(), made_at.encode())
        db.engine.dispose()
        if on_sqlite():
            for leftover in ("-wal", "-shm"):
                Path(f"{database_file()}{leftover}").unlink(missing_ok=True)
            (scratch / _DATABASE).chmod(0o600)
            shutil.move(scratch / _DATABASE, database_file())
        else:
            _postgres_tool("pg_restore", "--single-transaction", "--no-owner", str(scratch / _DATABASE))
    install()
    return made_at


def _unpack(source: Path, folder: Path) -> str:
    try:
        with zipfile.ZipFile(source) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] > FORMAT:
                raise Refusal("The backup is from a newer Tallyport. Install that version.")
            refuse_newer(manifest["revision"])
            if manifest["database"] != db.engine.dialect.name:
                raise Refusal(f"The backup is of a {manifest['database']} database. Set TALLYPORT_DATABASE_URL to one.")
            archive.extractall(folder, [_DATABASE, KEY_FILE])
            return datetime.fromisoformat(manifest["made_at"]).isoformat()
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError) as error:
        raise Refusal(f"{source} is not a Tallyport backup, or it is damaged.") from error


def _postgres_tool(name: str, *arguments: str) -> None:
    if shutil.which(name) is None:
        raise Refusal(f"PostgreSQL's {name} is not installed.")
    url = db.engine.url
    # The password goes through the environment: other users of the machine can read a command line.
    address = URL.create("postgresql", url.username, None, url.host, url.port, url.database, url.query)
    environment = os.environ | ({"PGPASSWORD": url.password} if url.password else {})
    command = [name, "--no-password", f"--dbname={address.render_as_string()}", *arguments]
    finished = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if finished.returncode:
        raise Refusal(f"{name} failed: {finished.stderr.strip()}")
