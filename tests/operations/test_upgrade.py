"""Release 1.0.0 itself, taken from the git history, starts some work. This code upgrades its data and finishes it."""

import io
import json
import os
import socket
import subprocess
import sys
import tarfile
from contextlib import nullcontext
from datetime import UTC, datetime
from email import message_from_bytes, policy

import pytest
from aiosmtpd.controller import Controller

from sandbox.simulators.bank.papers import statement_file
from sandbox.simulators.base import Fault
from sandbox.simulators.server import Sandbox
from shared.banking.statements.importing import import_statements
from shared.billing.invoices import Invoice
from shared.collection.run.recovery import recover
from shared.collection.run.running import run_payments
from shared.core.db import db
from shared.core.installation import install
from shared.ledger.check import check_books
from shared.ledger.instruments import DeactivationCode, Instrument
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund
from shared.messaging.sending import send_waiting
from tests.support import needs
from tests.support.databases import postgres_database, settings_for
from tests.support.world import Client, rows
from wsgi import create_app

RELEASE = "622c7c2"
BASE_URL = "http://127.0.0.1:8123"


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    archive = subprocess.run([needs.program("git"), "archive", RELEASE], cwd=needs.ROOT, capture_output=True)
    if archive.returncode:
        needs.lacking(f"the git history back to {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tree:
        tree.extractall(folder := tmp_path_factory.mktemp("release"), filter="data")
    return folder


def start_work(release, settings, sandbox):
    providers = {kind: sandbox.simulators[kind] for kind in ("stripe", "mollie", "adyen")}
    for_payouts = ("access_token", "report_user", "report_password")  # release 1.0.0 has no such settings
    given = {
        kind: [
            {name: value for name, value in simulator.configuration().items() if name not in for_payouts},
            {method: [simulator.saved_token(method) for _ in "12"] for method in ("card", "sepa_debit")},
        ]
        for kind, simulator in providers.items()
    }
    sandbox.stripe.hold_refunds = True
    sandbox.mollie.fail(Fault.DROP_ANSWER)
    sandbox.adyen.fail(Fault.DROP_ANSWER)
    names = {"HOME": str(settings.home), "DATABASE_URL": settings.database_url, "BASE_URL": BASE_URL}
    environment = os.environ | {f"TALLYPORT_{name}": value for name, value in names.items()}
    script = (needs.ROOT / "tests" / "support" / "in_flight.py").read_text()
    done = subprocess.run(
        [sys.executable, "-c", script],
        input=json.dumps(given),
        cwd=release,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    left = json.loads(done.stdout)
    for kind, simulator in providers.items():
        simulator.webhook_url = left["webhooks"][kind]
    return left


class Inbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


@pytest.fixture
def mail_server():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = Controller(Inbox(), "127.0.0.1", port, server_hostname="mail.example")
    server.start()
    yield server
    server.stop()


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_work_under_way_finishes_after_the_upgrade(release, database, mail_server, tmp_path):
    def post(url, headers, body):
        return app.test_client().post(url, headers=headers, data=body).status_code

    place = postgres_database() if database == "postgresql" else nullcontext()
    with place as url, Sandbox(lambda: datetime.now(UTC), post) as sandbox:
        settings = settings_for(
            tmp_path / "home", url, base_url=BASE_URL, smtp_url=f"smtp://127.0.0.1:{mail_server.port}"
        )
        left = start_work(release, settings, sandbox)
        with create_app(settings, installed=False).app_context():
            assert db.session.scalar(db.text("SELECT version_num FROM alembic_version")) == "0001"
            db.session.rollback()
            install()
            db.session.remove()
            db.engine.dispose()
        app = create_app(settings)
        app.test_client_class = Client
        with app.app_context():
            try:
                finish(app, sandbox, left, mail_server.handler)
            finally:
                db.session.remove()
                db.engine.dispose()


def finish(app, sandbox, left, inbox):
    def unpaid():
        return {invoice.account.number for invoice in rows(Invoice) if invoice.status != "Paid"}

    assert unpaid() == {"SLOW", "UNKNOWN", "STOPPED", "DEBIT", "MAILED", "CHECKOUT"}
    assert [refund.status for refund in rows(Refund)] == ["Pending", "Approved"]
    assert [payment.account.number for payment in rows(Payment, awaits_proof=True)] == ["RECORDED"]
    assert [mandate.deactivation_code for mandate in rows(Instrument, active=False)] == [
        DeactivationCode.STOPPED_BY_BANK
    ]

    send_waiting()
    recover(at_once=True)
    sandbox.stripe.hold_refunds = False
    sandbox.stripe.pay(left["checkout"])
    sandbox.stripe.finish(left["slow"])
    sandbox.stripe.finish_refund(left["refund"])
    run_payments(rows(Invoice)[0].entity_id)
    sandbox.deliver()
    sandbox.bank.clearing.take("A001", left["order"].encode(), "pain.008", "COR")
    sandbox.bank.release_all()
    sandbox.bank.clearing.close_statements()
    import_statements(statement_file(sandbox.bank.clearing.statements[-1]), "camt.xml")

    assert unpaid() == {"STOPPED", "MAILED"}
    assert [refund.status for refund in rows(Refund)] == ["Refunded", "Refunded"]
    moved = {kind: sorted(move.amount for move in sandbox.simulators[kind].books) for kind in left["webhooks"]}
    assert moved == {"stripe": [-3000, -2000, 10000, 10000, 10000, 10000], "mollie": [10000], "adyen": [10000]}
    (mail,) = (message for message in inbox if "mailed@example.com" in message["To"])
    assert left["link"] in mail.get_body(["plain"]).get_content()
    assert any("debit@example.com" in message["To"] for message in inbox)  # the debit's pre-notification
    assert "MAILED" in app.test_client().get(left["link"]).text
    assert check_books() == []
