"""Payouts on the screens, on the command line and in the API."""

import io
import json

import pytest

from shared.banking.statements.records import StatementItem
from shared.core.errors import Refusal
from shared.providers.configuration import save_provider
from shared.providers.connection import run_connection_test
from shared.setup.privacy import personal_data
from tests.support.api import Api
from tests.support.payouts import Till
from tests.support.world import fresh, rows


def test_a_clerk_uploads_a_report_and_an_approver_books_what_it_reveals(world, tmp_path):
    till = Till(world, "adyen", report_password="")
    payment, invoice = till.pay(), world.invoice("60.00")
    till.simulator.refund_in_dashboard(payment.provider_payment_id, 1500)
    till.simulator.pay(world.start_paying(invoice, "adyen.card"))
    till.lose_webhooks()
    till.funds.add("correction", 250)
    till.funds.pay_out()
    till.statement_arrives()
    report = till.funds.reports[1].replace(b",ManualCorrected,,", b",=1+1 <b>x</b>,,")
    clerk, approver = world.staff("clerk"), world.staff("approver")
    assert "1 bank item comes from a provider" in clerk.get("/office/payouts").text
    assert "Adyen N.V." in clerk.get("/office/statement-items?payout=missing").text
    assert "Nothing is fetched" in clerk.get(f"/office/providers/{till.provider.id}").text

    def upload(*contents):
        files = [(io.BytesIO(content), f"batch-{place}.csv") for place, content in enumerate(contents)]
        return clerk.submit("/office/payouts/import", {"files": files}).text

    assert "batch-1.csv: This is not a Settlement details report" in upload(report, b"date,amount\n2026-01-01,1.00")
    assert till.lines() == []
    assert "New lines: 5. New payouts: 1. Lines that do not tie: 3." in upload(report, report)
    (path := tmp_path / "report.csv").write_bytes(report)
    again = json.loads(world.command("import", "payouts", path, "--json").stdout)
    assert (again["lines"], again["known_lines"], again["accounts"][0]["fee"]) == (0, 5, {"EUR": "2.25"})

    # A file is not the provider's own word, so even its payment waits for a person.
    (payout,), (refund, credit, unknown) = till.payouts(), till.lines(status="Open")
    assert fresh(invoice).status == "Open"
    page = clerk.get(f"/office/payouts/{payout.id}").text
    assert all(text in page for text in ("€160.00", "-€15.00", "-€2.25", "€145.25", "Adyen N.V.", "3 of its lines"))
    assert "&lt;b&gt;x" in page
    assert "<b>x" not in page
    assert f"/office/balance-lines/{refund.id}/book" in approver.get("/office/tasks").text
    assert "Refund of €15.00" in approver.get(f"/office/balance-lines/{refund.id}/book").text
    assert "Booked." in approver.submit(f"/office/balance-lines/{refund.id}/book").text
    api = Api(world, "approver")
    assert api.send("POST", f"/balance-lines/{credit.id}/book", {}).json["status"] == "Tied"
    assert (fresh(payment).refunded_amount, invoice.status) == (1500, "Paid")
    clerk.submit("/office/balance-lines/bulk/explain", {"ids": [unknown.id], "confirmed": 1, "reason": "Goodwill"})
    assert "Goodwill" in clerk.get(f"/office/balance-lines/{unknown.id}").text
    till.assert_all_is_tied()

    assert "€1.31" in clerk.get(f"/office/payments/{payment.id}").text
    (exported,) = json.loads(world.command("export", "payouts", "--format", "json").stdout)
    assert [exported[name] for name in ("gross", "refunds", "fees", "other", "amount", "tied")] == [
        *("160.00", "-15.00", "-2.25", "2.50", "145.25", True)
    ]
    assert "'=1+1" in world.command("export", "balance-lines").stdout
    assert len(personal_data(payment.account_id)["balance_lines"]) == 3

    # A payout that a clerk has untied stays so until a clerk ties it.
    clerk.submit(f"/office/payouts/{payout.id}/untie")
    till.fetch()
    assert till.untied().count == 2
    clerk.submit(f"/office/payouts/{payout.id}/tie", {"item": rows(StatementItem)[0].id})
    till.assert_all_is_tied()


@pytest.mark.parametrize(("kind", "second"), [("mollie", "access_token"), ("adyen", "report_password")])
def test_the_second_credentials_are_tested_and_never_sent_to_another_address(world, kind, second):
    def verdicts(provider):
        return {check.verdict for check in run_connection_test(provider.id) if check.subject == "Payouts and fees"}

    assert verdicts(world.provider(kind, **{second: ""})) == {"Not checked"}
    assert verdicts(world.provider(kind, **{second: "access_wrong"})) == {"Failed"}
    assert verdicts(world.provider(kind)) == {"Passed"}
    simulator = world.sandbox.simulators[kind]
    with pytest.raises(Refusal, match="Enter the key again"):
        save_provider(kind, kind, {"api_base": f"{simulator.url}/elsewhere", "api_key": simulator.api_key})
