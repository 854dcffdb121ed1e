"""What an operator does to an installation: backups, restores, snapshots and copies."""

import json
import shutil
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count

from sqlalchemy import text

from shared.core.db import db, on_sqlite
from shared.core.installation import database_file
from shared.core.pause import current_pauses
from shared.jobs.schedules import fire_due
from shared.jobs.work import perform
from tests.support.world import fresh
from wsgi import create_app


class Operator:
    """An operator of the world's own installation, whose providers and bank remember all that happened."""

    def __init__(self, world, folder):
        self.world, self._files = world, (folder / f"operator-{number}" for number in count())

    def backup(self):
        file = next(self._files)
        assert self.world.command("backup", file).exit_code == 0
        return file

    def restore(self, backup):
        """Delete the database, and restore the backup in its place."""
        db.session.rollback()
        if on_sqlite():
            db.engine.dispose()
            for ending in ("", "-wal", "-shm"):
                database_file().with_name(database_file().name + ending).unlink(missing_ok=True)
        else:
            db.session.execute(text("DROP SCHEMA public CASCADE; CREATE SCHEMA public"))
            db.session.commit()
        result = self.world.command("restore", backup)
        assert result.exit_code == 0, result.output

    def snapshot(self):
        """Copy the SQLite database without Tallyport's knowledge, as an image of the disk does."""
        _copy_database(database_file(), file := next(self._files))
        return file

    def put_back(self, snapshot):
        db.session.rollback()
        _copy_database(snapshot, database_file())

    @contextmanager
    def in_a_copy(self, **other_settings):
        """Copy the SQLite home. Inside the block, the world's commands run in the copy."""
        world, home = self.world, next(self._files)
        home.mkdir()
        shutil.copy(world.settings.home / "keys.json", home)
        _copy_database(database_file(), home / "tallyport.db")
        settings = replace(world.settings, home=home, database_url=f"sqlite:///{home}/tallyport.db", **other_settings)
        original, world.app = world.app, create_app(settings)
        try:
            with world.app.app_context():
                yield
                db.session.remove()
                db.engine.dispose()
        finally:
            world.app = original

    def resume(self, *options):
        return json.loads(self.world.command("resume", "--json", *options).stdout)

    def reasons(self):
        """Return the reasons why the installation is paused."""
        fresh(None)
        return [found.reason.value for found in current_pauses()]

    def tick(self):
        """Let the scheduler look once and run all the jobs that are due. Returns how many there were."""
        return sum(perform(work_id) for work_id in fire_due())


def _copy_database(source, target):
    with closing(sqlite3.connect(source)) as reading, closing(sqlite3.connect(target)) as writing:
        reading.backup(writing)
