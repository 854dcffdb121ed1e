"""Payouts from the simulated providers to the simulated bank's statement."""

from datetime import timedelta
from decimal import Decimal

import pytest

from sandbox.simulators.bank.clearing import Item
from sandbox.simulators.base import Fault
from shared.banking.matching.by_hand import undo_match
from shared.banking.statements.records import StatementItem
from shared.core.errors import Conflict, Refusal
from shared.ledger.chargebacks import chargebacks_of
from shared.payouts import by_hand, fetching
from shared.payouts.fetching import run_payouts
from shared.payouts.importing import import_payout_report
from shared.payouts.overview import feed_of
from tests.support.payouts import Till
from tests.support.world import fresh, rows

# The simulators' fees for 100.00, 50.00, 30.00 and 45.00, a refund, a chargeback, and 5.00 for the month.
FEES = {"stripe": 175 + 100 + 70 + 92 + 1500 + 500, "mollie": 205 + 115 + 79 + 106 + 25 + 1000 + 500}
FEES["adyen"] = 131 + 71 + 47 + 65 + 11 + 750 + 500


@pytest.mark.parametrize("kind", FEES)
def test_a_month_is_tied_to_the_cent(world, kind, monkeypatch):
    till = Till(world, kind)
    funds, simulator = till.funds, till.simulator
    funds.page_size, funds.rates["USD"] = 2, Decimal("0.9")
    first, second, dollars = till.pay(), till.pay("50.00"), till.pay("50.00", "USD")
    funds.stranger_pays(3000)
    simulator.refund_in_dashboard(first.provider_payment_id, 2000)
    simulator.charge_back(second.provider_payment_id)
    funds.add("fee", 0, 500)
    funds.pay_out()
    world.sandbox.deliver()

    # The bank is first, so its item is ignored as release 1.0.0 ignored it.
    till.statement_arrives()
    (item,) = till.untied().items
    assert (item.status, till.untied().unread) == ("Ignored", [till.provider])

    # The process dies after a page was stored, and then the provider limits our rate.
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        store = fetching.store
        patch.setattr(fetching, "store", lambda *page: (store(*page), _die()))
        run_payouts()
    assert till.lines()
    simulator.fail(Fault.RATE_LIMIT, method="GET")
    till.fetch()
    assert till.fetch().stored.lines == 0

    (payout,) = till.payouts()
    assert (payout.gross, payout.refunds, payout.chargebacks, payout.fees) == (22500, -2000, -5000, -FEES[kind])
    assert (payout.amount, payout.item_id, payout.is_tied) == (15500 - FEES[kind], item.id, True)
    assert len(till.lines()) == 8
    assert [line.gross for line in till.lines(status="Not ours")] == [3000]
    (converted,) = till.lines(payment_id=dollars.id)
    assert (converted.gross, converted.currency, converted.original) == (4500, "EUR", (5000, "USD"))
    assert till.lines(kind="Refund")[0].refund_id == fresh(first).refunds[0].id
    assert till.lines(kind="Chargeback")[0].chargeback_id == chargebacks_of(second)[0].id
    till.assert_all_is_tied()

    # A payout arrives and then fails. The next one repeats it, and now the provider is first.
    world.clock.advance(days=3)
    till.pay("80.00")
    failing = funds.pay_out()
    till.fetch()
    assert [p.id for p in till.untied().payouts] == [till.payouts()[1].id]
    world.clock.advance(days=1)
    funds.fail(failing)
    funds.pay_out()
    till.fetch()
    till.statement_arrives()
    _first, failed, again = till.payouts()
    assert (failed.status, failed.item.amount, failed.return_item.amount) == ("Failed", again.amount, -again.amount)
    assert (again.other, again.item.status) == (again.amount, "Ignored")
    assert "payout_failed" in world.tasks()
    till.assert_all_is_tied()

    # The balance is negative. Adyen carries it to the next batch, and the others debit the bank account.
    world.clock.advance(days=3)
    simulator.refund_in_dashboard(first.provider_payment_id, 3000)
    funds.pay_out()
    world.sandbox.deliver()
    if kind == "adyen":
        till.pay("70.00")
        funds.pay_out()
    till.statement_arrives()
    till.fetch()
    last = till.payouts()[-1]
    assert last.item.amount == last.amount == {"stripe": -3000, "mollie": -3025, "adyen": 7000 - 95 - 3011}[kind]
    assert "unmatched_item" not in world.tasks()
    till.assert_all_is_tied()


def _die():
    raise KeyboardInterrupt


@pytest.mark.parametrize("same_references", [True, False])
def test_what_only_adyens_report_knows_is_booked_once(world, same_references):
    till = Till(world, "adyen")
    funds, simulator = till.funds, till.simulator
    funds.same_references = same_references
    payment, disputed, late = till.pay(), till.pay(), till.pay()
    for _twice in range(2):
        simulator.refund_in_dashboard(payment.provider_payment_id, 1000)
    dispute = simulator.charge_back(disputed.provider_payment_id, 4000)
    till.lose_webhooks()
    simulator.refund_in_dashboard(late.provider_payment_id, 700)
    invoice = world.invoice("60.00")
    simulator.pay(world.start_paying(invoice, "adyen.card"))
    simulator.webhooks.pop()
    funds.pay_out()
    till.fetch()
    assert world.tasks().count("line_not_booked") == 4
    assert (fresh(payment).refunded_amount, till.untied().lines, invoice.status) == (0, 4, "Paid")

    # One webhook comes before anybody has looked, and closes its task.
    world.sandbox.deliver()
    open_lines = till.lines(status="Open")
    assert [line.gross for line in open_lines] == [-1000, -1000, -4000]
    for line in open_lines:
        by_hand.book_line(line.id)
    with pytest.raises(Conflict):
        by_hand.book_line(open_lines[0].id)
    till.lost_webhooks_arrive()
    assert (fresh(payment).refunded_amount, len(payment.refunds)) == (2000, 2)
    assert [(one.amount, one.external_id) for one in chargebacks_of(disputed)] == [(4000, dispute)]
    assert not {"line_not_booked", "return_twice"} & set(world.tasks())

    # The dispute is won and a refund comes back, again without a word. Then the dispute is lost after all.
    world.clock.advance(days=1)
    simulator.win_dispute(dispute)
    simulator.reverse_refund(payment.refunds[0].provider_refund_id)
    till.lose_webhooks()
    funds.pay_out()
    till.fetch()
    for line in till.lines(status="Open"):
        by_hand.book_line(line.id)
    assert (fresh(payment).refunded_amount, disputed.charged_back_amount) == (1000, 0)
    world.clock.advance(days=1)
    simulator.lose_dispute(dispute)
    till.lost_webhooks_arrive()
    assert (fresh(payment).refunded_amount, abs(disputed.charged_back_amount)) == (1000, 4000)
    assert till.lines(status="Open") == []
    funds.pay_out()
    till.fetch()
    assert {line.status for line in till.lines()} == {"Tied"}


def test_adyens_reports_are_fetched_or_uploaded_and_a_gap_is_shown(world):
    till = Till(world, "adyen")
    for _batch in range(4):
        till.funds.stranger_pays(5000)
        till.funds.add("fee", 0, 100), till.funds.add("fee", 0, 100)
        till.funds.pay_out()
    reports = dict(till.funds.reports)
    del till.funds.reports[2]
    cut = import_payout_report("4.csv", b"\n".join(reports[4].splitlines()[:2]))
    assert cut.problems == ["Batch 4 does not add up to zero, so the file lacks some of its rows."]
    assert import_payout_report("3.csv", reports[3]).tally.stored.lines == 4
    del till.simulator.webhooks[1:]
    world.sandbox.deliver()
    assert till.fetch().stored.lines == 7
    assert (feed_of(till.provider.id).reports, world.tasks()) == ([1, 3, 4], ["payout_reports_missing"])

    heading, *body = (reports[2] + reports[3] + reports[3] + reports[4]).splitlines()
    joined = import_payout_report("all.csv", b"\n".join([heading, *sorted(body, reverse=True)]))
    assert (joined.tally.stored.lines, joined.tally.stored.known_lines) == (4, 8)
    assert ([payout.difference for payout in till.payouts()], world.tasks()) == ([0] * 4, [])
    assert import_payout_report("edited.csv", reports[1].replace(b"Transaction Fees", b"Fees")).tally.stored.lines == 0
    with pytest.raises(Refusal, match="account “Other”"):
        import_payout_report("other.csv", reports[1].replace(b"SandboxECOM", b"Other"))

    till.funds.reports |= dict.fromkeys(range(5, 99), b"<html>\nPlease log in\n</html>")
    assert "could not be read: settlement_detail_report_batch_5.csv" in run_payouts().failures["adyen"]

    # Four payouts of one amount on one day are told apart by their references.
    till.clearing.accounts[world.bank_account.iban].bookings.reverse()
    till.statement_arrives()
    assert all(payout.reference in payout.item.remittance for payout in till.payouts())


def test_stripe_is_asked_about_a_lost_webhook_and_a_clerk_decides_the_rest(world):
    till = Till(world, "stripe")
    funds, payment = till.funds, till.pay()
    till.simulator.refund_in_dashboard(payment.provider_payment_id, 1500)
    till.lose_webhooks()
    funds.stranger_pays(4000), funds.add("correction", -300)
    funds.delay = timedelta(2)
    world.clock.advance(days=2)
    till.pay("20.00")
    funds.reconciles, sent = False, funds.pay_out(arrives=False)
    till.fetch()
    assert (fresh(payment).refunded_amount, till.payouts()[0].lines_net) == (1500, None)
    funds.reconciles = True
    till.fetch()
    assert feed_of(till.provider.id).held == {"EUR": 1945}
    assert (till.untied().count, world.tasks().count("line_not_tied")) == (1, 1)

    (unknown,), (foreign,) = till.lines(status="Open"), till.lines(status="Not ours")
    with pytest.raises(Refusal, match="Give a reason"):
        by_hand.explain_line(unknown.id, " ")
    by_hand.explain_line(unknown.id, "Stripe corrected its invoice")
    recorded = world.receive("40.00", world.invoice("40.00"))
    with pytest.raises(Refusal, match="another amount"):
        by_hand.tie_line(foreign.id, payment.id)
    by_hand.tie_line(foreign.id, recorded.id)
    till.fetch()
    assert (fresh(unknown).status, foreign.status, foreign.payment_id) == ("Explained", "Tied", recorded.id)
    by_hand.reopen_line(foreign.id)
    assert (fresh(foreign).status, foreign.payment_id) == ("Not ours", None)

    # The bank takes a fee and names no sender, so nothing ties by itself.
    till.clearing.book(world.bank_account.iban, sent.amount - 50, Item("NOTPROVIDED", 0, "SPEL", "", "Transfer"))
    till.statement_arrives()
    world.clock.advance(days=8)
    till.clearing.book(world.bank_account.iban, -100)
    till.statement_arrives()
    (payout,), item = till.payouts(), rows(StatementItem)[0]
    assert {"payout_not_at_bank", "unmatched_item"} <= set(world.tasks())
    with pytest.raises(Refusal, match="another amount"):
        by_hand.tie_payout(payout.id, item.id)
    by_hand.tie_payout(payout.id, item.id, "The bank took 0.50")
    assert not {"payout_not_at_bank", "unmatched_item"} & set(world.tasks())
    undo_match(item.id)
    assert (fresh(payout).item_id, item.status) == (None, "Open")

    # A key that may not read the balance is named at once, and the others' lines stay as they are.
    till.simulator.settings.forbidden = {"GET balance"}
    result = world.command("run", "payouts")
    assert (result.exit_code, "stripe: The provider did not accept" in result.output) == (1, True)
    assert "payouts_not_fetched" in world.tasks()


def test_equal_payouts_without_a_reference_are_tied_only_where_it_is_certain(world):
    till = Till(world, "stripe")
    sent = []
    for _day in range(2):
        till.funds.stranger_pays(5000)
        sent.append(till.funds.pay_out(arrives=False))
        world.clock.advance(days=1)
    by_choice = till.funds.pay_out(amount=1234)
    till.fetch()
    world.clock.advance(days=3)
    till.funds.arrive(sent[0])
    till.statement_arrives()
    assert [payout.external_id for payout in till.payouts() if payout.is_tied] == [by_choice.id]
    world.clock.advance(days=1)
    till.funds.arrive(sent[1])
    till.statement_arrives()
    first, second, _by_choice = till.payouts()
    assert first.item.booking_date < second.item.booking_date
