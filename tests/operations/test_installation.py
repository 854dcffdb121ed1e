"""init, apply, users, keys, backups, and refusing to start."""

import json
import sqlite3
import stat
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from click.testing import CliRunner
from sqlalchemy import inspect

import backoffice.cli
from backoffice.cli.base import tallyport
from shared.billing.invoices import Invoice
from shared.core.db import Base, db
from shared.core.discovery import import_all
from shared.core.installation import MIGRATIONS, known_revisions
from shared.core.keys import keyring
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.providers.configuration import Provider
from tests.support import needs
from tests.support.databases import postgres_database, settings_for
from tests.support.world import Client, rows
from wsgi import create_app

SETUP = """
[[entity]]
slug = "acme"
company = "Acme & Co"
country = "AT"

[[bank_account]]
entity = "acme"
iban = "AT61 1904 3002 3457 3201"

[[provider]]
name = "stripe"
kind = "stripe"
secret_key = "env:SAMPLE_KEY"
token_storage = "explicit_consent"
"""


def run(home, *arguments, url=""):
    import_all(backoffice.cli)
    environment = {"TALLYPORT_HOME": str(home), "TALLYPORT_DATABASE_URL": url}
    return CliRunner().invoke(
        tallyport, list(map(str, arguments)), obj=create_app, env=environment, catch_exceptions=False
    )


def test_init_is_private_and_safe_to_repeat(tmp_path):
    home = tmp_path / "new"
    assert "Run `tallyport init` first" in run(home, "check").stderr
    assert not home.exists()
    assert "enter the token" in run(home, "init").stdout
    keys = (home / "keys.json").read_text()
    assert run(home, "init").exit_code == 0
    assert (home / "keys.json").read_text() == keys
    assert [stat.S_IMODE(path.stat().st_mode) for path in (home, home / "keys.json", home / "tallyport.db")] == [
        0o700,
        0o600,
        0o600,
    ]
    assert json.loads(run(home, "--json", "check").stdout) == {"ok": True, "discrepancies": []}
    assert run(home, "export", "nonsense").exit_code == 2


def test_wrong_keys_and_a_newer_database_stop_the_start(templates, tmp_path):
    with templates.copy("sqlite", home := tmp_path / "home"):
        (home / "keys.json").write_text(json.dumps({"keys": {"1": "A" * 43 + "="}}))
        assert "does not belong to this database" in run(home, "check").stderr
        (home / "keys.json").unlink()
        assert "is missing" in run(home, "init").stderr
        with closing(sqlite3.connect(home / "tallyport.db")) as connection, connection:
            connection.execute("UPDATE alembic_version SET version_num = 'future'")
        refused = run(home, "serve")
        assert (refused.exit_code, "newer than this Tallyport" in refused.stderr) == (1, True)


@pytest.mark.filterwarnings("ignore:.*expression-based index")
def test_the_migrations_are_named_and_ordered_by_their_revisions():
    assert [script.revision for script in ScriptDirectory(str(MIGRATIONS)).walk_revisions()] == known_revisions()[::-1]


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_migrations_equal_the_models(app):
    with db.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []
        for table in Base.metadata.tables.values():
            declared = {check.name for check in table.constraints if type(check).__name__ == "CheckConstraint"}
            assert {check["name"] for check in inspect(connection).get_check_constraints(table.name)} == declared


def test_setup_file_is_applied_whole_or_not_at_all(world, tmp_path):
    (file := tmp_path / "setup.toml").write_text(SETUP, "utf-8-sig")
    refused = world.command("apply", file)
    assert (refused.exit_code, refused.stderr) == (
        1,
        "[[provider]] number 1: The environment variable SAMPLE_KEY is not set.\n",
    )
    assert [entity.company for entity in rows(BusinessEntity)] == ["Acme GmbH"]
    for _ in range(2):
        assert world.command("apply", file, env={"SAMPLE_KEY": "sk_test_sample"}).exit_code == 0
    assert [entity.company for entity in rows(BusinessEntity)] == ["Acme & Co"]
    assert rows(BankAccount)[1].iban == "AT611904300234573201"
    (provider,) = rows(Provider)
    assert (provider.secrets, provider.token_storage) == ({"secret_key": "sk_test_sample"}, "explicit_consent")
    assert "sk_test" not in provider.sealed_secrets + str(provider.options)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (("3201", "3202"), "not a valid IBAN"),
        (('country = "AT"', 'contry = "AT"'), "“contry” is not one of"),
        (("[[entity]]", "[entity]"), "with two brackets"),
        (('kind = "stripe"', 'kind = "other"'), "no kind of provider"),
        (("explicit_consent", "always"), "“token_storage” must be one of"),
        (('"acme"\niban', '"nobody"\niban'), "no business entity “nobody”"),
    ],
)
def test_setup_file_names_what_is_wrong(world, tmp_path, wrong, message):
    (file := tmp_path / "setup.toml").write_text(SETUP.replace(*wrong))
    assert message in world.command("apply", file, env={"SAMPLE_KEY": "x"}).stderr


def assert_whole(world, home, url, link):
    """The installation there has the books, opens the old link, and can still call the provider."""
    app = create_app(settings_for(home, url, base_url=world.settings.base_url))
    app.test_client_class = Client
    world.buyer = app.test_client()
    with app.app_context():
        world.check()
        paid, unpaid = rows(Invoice)
        assert (paid.status, unpaid.status) == ("Paid", "Open")
        assert world.link(unpaid) == link
        assert world.start_paying(unpaid).startswith(world.sandbox.stripe.url)
        db.session.remove()
        db.engine.dispose()


@pytest.fixture
def sent_link(world):
    world.provider()
    world.pay(world.invoice())
    return world.link(world.invoice())


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_rotate_back_up_and_restore_elsewhere(world, database, sent_link, tmp_path, templates):
    if database == "postgresql":
        needs.program("pg_dump")
    # The provider's keys, and the waiting mail that confirms the payment.
    assert json.loads(world.command("keys", "rotate", "--json").stdout) == {"key_id": 2, "secrets": 2}
    assert (keyring().current_id, rows(Provider)[0].sealed_secrets[:2]) == (2, "2.")
    assert world.buyer.get(sent_link).status_code == 200
    world.command("backup", backup := tmp_path / "backup.zip")
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    assert "There is an installation here" in world.command("restore", backup).stderr
    url = templates.stack.enter_context(postgres_database()) if database == "postgresql" else ""
    (cut := tmp_path / "cut.zip").write_bytes(backup.read_bytes()[:-200])
    assert "damaged" in run(tmp_path / "new", "restore", cut, url=url).stderr
    assert run(tmp_path / "new", "restore", backup, url=url).exit_code == 0
    assert_whole(world, tmp_path / "new", url, sent_link)


@pytest.mark.parametrize("database", ["sqlite"])
def test_move_from_sqlite_to_postgresql(world, sent_link):
    with postgres_database() as url:
        assert "the books are in order" in run(world.settings.home, "move-database", url).stdout
        assert "holds data already" in run(world.settings.home, "move-database", url).stderr
        assert_whole(world, world.settings.home, url, sent_link)
