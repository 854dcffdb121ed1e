"""Fresh installations, copied from one that the real migrations made."""

import secrets
import shutil
from contextlib import contextmanager

from shared.core.db import db
from shared.core.installation import install
from shared.core.settings import Settings
from tests.support import needs
from wsgi import create_app


def _on_postgres(statement):
    import psycopg

    with psycopg.connect(needs.postgres(), autocommit=True) as connection:
        connection.execute(statement)


@contextmanager
def postgres_database(template="template0"):
    name = f"tallyport_test_{secrets.token_hex(6)}"
    _on_postgres(f"CREATE DATABASE {name} TEMPLATE {template} ENCODING 'UTF8'")
    try:
        yield f"{needs.POSTGRES_URL.rpartition('/')[0]}/{name}"
    finally:
        _on_postgres(f"DROP DATABASE {name} WITH (FORCE)")


def settings_for(home, url=None, **more):
    environ = {"TALLYPORT_HOME": str(home), "TALLYPORT_DATABASE_URL": url or ""}
    return Settings.from_environment(environ | {f"TALLYPORT_{name.upper()}": value for name, value in more.items()})


class Templates:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.made = folder, stack, {}

    @contextmanager
    def copy(self, kind, home):
        """Copy the prepared installation into `home`, and yield its database's URL."""
        if kind not in self.made:
            url = self.stack.enter_context(postgres_database()) if kind == "postgresql" else None
            with create_app(settings_for(self.folder / kind, url), installed=False).app_context():
                install()
                db.session.remove()
                db.engine.dispose()
            self.made[kind] = url
        shutil.copytree(self.folder / kind, home)
        if kind == "postgresql":
            with postgres_database(self.made[kind].rpartition("/")[2]) as url:
                yield url
        else:
            yield f"sqlite:///{home}/tallyport.db"
