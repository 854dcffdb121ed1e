"""What each release has stored opens whole. The keys and passwords in these files are the demo's, and guard nothing."""

import json
import zlib

import pytest

from shared.accounting.handing_over import make_hand_over, preview_hand_over
from shared.accounting.journal import update_journal
from shared.accounting.missing_rates import give_exchange_rate
from shared.accounting.postings import Posting
from shared.accounting.settings import save_settings
from shared.banking.ebics.accesses import BankAccess
from shared.banking.sepa.orders import Order
from shared.banking.sepa.submission import order_file
from shared.core.backup import restore
from shared.core.db import db
from shared.ledger.check import check_books
from shared.ledger.entities import find_entity
from shared.messaging.outbox import Mail
from shared.providers.configuration import all_providers
from shared.setup.entities import save_bank_account
from tests.support.databases import settings_for
from tests.support.release import RELEASES
from tests.support.world import Client, rows
from wsgi import create_app


def test_there_is_a_release():
    assert list(RELEASES.glob("*.backup"))


@pytest.mark.parametrize("backup", sorted(RELEASES.glob("*.backup")), ids=lambda path: path.stem)
def test_its_backup_database_keys_and_links_open(backup, tmp_path):
    facts, settings = json.loads(backup.with_suffix(".json").read_text()), settings_for(tmp_path)
    with create_app(settings, installed=False).app_context():
        restore(backup)
    app = create_app(settings)
    app.test_client_class = Client
    with app.app_context():
        client = app.test_client()
        assert check_books() == []
        for kind, count in facts["counts"].items():
            records = client.get(
                f"/api/v1/{kind}?limit=1000", headers={"Authorization": f"Bearer {facts['token']}"}
            ).json["data"]
            assert len(records) == count
            kept = {name: value for name, value in facts["last"][kind].items() if name != "link"}
            assert kept.items() <= records[-1].items()
        assert "Sample Coffee Roasters" in client.get(facts["link"]).text
        assert (
            "Log out"
            in client.submit("/office/login", {"email": "admin@example.com", "password": facts["password"]}).text
        )
        assert all(provider.secrets for provider in all_providers())
        assert rows(BankAccess)[0].keys and rows(Mail)[0].text
        files = {order.id: zlib.decompress(order.packed_file) for order in rows(Order) if order.format}
        save_bank_account(rows(Order)[0].entity, rows(Order)[0].bank_account.iban, {"debit_initiator_id": "NEW"})
        assert files and files == {order_id: order_file(order_id) for order_id in files}
        _hand_over_all_that_it_holds()
        db.session.remove()
        db.engine.dispose()


def _hand_over_all_that_it_holds():
    entity = find_entity()
    datev = {"chart": "SKR03", "datev_consultant": 1001, "datev_client": 1}
    save_settings(entity.id, datev | {"hand_over_invoices": True, "default_tax_rate": 19})
    update_journal()
    for currency, month in preview_hand_over(entity.id, entity.today).questions.exchange_rates:
        give_exchange_rate(entity.id, currency, month, "1.1")
    assert make_hand_over(entity.id, entity.today).postings == len(rows(Posting))
    assert {posting.kind for posting in rows(Posting)} >= {"Invoice", "Money received", "Refund", "Chargeback"}
    assert check_books() == []
