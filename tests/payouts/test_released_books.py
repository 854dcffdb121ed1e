"""The payouts that release 1.0.0 ignored, in the backup that it made."""

from datetime import UTC, date, datetime, time, timedelta

from shared.accounting.check import check_journal
from shared.core.backup import restore
from shared.core.db import db
from shared.payouts.bank import tie_bank_items
from shared.payouts.overview import untied
from shared.payouts.storing import store
from shared.providers.balances import BalancePage, LineKind, LineReport, PayoutReport, PayoutStatus
from shared.providers.configuration import find_provider
from tests.support.accounting import balances
from tests.support.databases import settings_for
from tests.support.needs import ROOT
from wsgi import create_app


def test_they_wait_in_transit_until_the_provider_reports_them(tmp_path):
    with create_app(settings_for(tmp_path / "home"), installed=False).app_context():
        restore(ROOT / "tests/releases/1.0.0.backup")
        before, items = balances(), untied(1, date(2026, 12, 24)).items
        assert len(items) == 6 and before["transit"] == -39_019_00
        payouts, lines = [], []
        for item in items:
            key, sent = f"po_{item.id}", datetime.combine(item.booking_date - timedelta(2), time(9), UTC)
            both = {"at": sent, "currency": "EUR"}
            payouts.append(PayoutReport(id=key, status=PayoutStatus.PAID, amount=item.amount, itemised=False, **both))
            own = {"id": f"txn_{item.id}", "kind": LineKind.PAYOUT, "type": "payout", "source_id": key}
            lines.append(LineReport(**own, **both, gross=-item.amount))
        store(find_provider("stripe").id, BalancePage(lines=lines, payouts=payouts))
        assert len(tie_bank_items()) == 6 and not untied(1, date(2026, 12, 24)).items
        after = balances()
        assert "transit" not in after and after["bank"] == before["bank"] and not list(check_journal())
        db.session.remove()
        db.engine.dispose()
