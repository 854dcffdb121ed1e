"""One contract for every gateway, against its simulator over HTTP."""

import socket
from datetime import timedelta

import pytest

from sandbox.simulators.base import Fault
from shared.providers.cards import ConfirmsCards, PaysWithCards, SavesCards, card_access
from shared.providers.gateway import (
    Declined,
    Done,
    FailureClass,
    Forged,
    NeverSent,
    PaymentState,
    Pending,
    RefundState,
    Token,
    Unknown,
)
from tests.support.gateways import KINDS, Line


@pytest.fixture(params=KINDS)
def line(request):
    with Line.to(request.param) as line:
        yield line


def test_checkout_is_opened_once_and_reported_paid(line):
    request = line.checkout_request(12345)
    first, second = line.gateway.start_checkout(request), line.gateway.start_checkout(request)
    assert isinstance(first, Done) and first == second
    assert first.value.expires_at > line.clock()
    assert line.simulator.pay(first.value.url).startswith(request.return_url)
    report = line.last_news()
    assert (report.reference, report.state, report.method) == (request.reference, PaymentState.PAID, "card")
    assert (report.amount, report.currency, report.token) == (12345, "EUR", None)
    assert line.simulator.balance() == 12345


def test_declined_checkout_reports_its_reason_and_no_money(line):
    line.simulator.pay(line.gateway.start_checkout(line.checkout_request()).value.url, "insufficient_funds")
    report = line.last_news()
    assert report.state in (PaymentState.OPEN, PaymentState.REFUSED, PaymentState.FAILED)
    assert report.failure.kind is FailureClass.LATER
    assert line.simulator.books == []


def test_closing_never_calls_a_payable_or_paid_checkout_expired(line):
    request = line.checkout_request()
    session = line.gateway.start_checkout(request).value
    state = line.gateway.close_checkout(line.trace(request, checkout_id=session.id)).value.state
    still_payable = line.sandbox.app.test_client().get(session.url).status_code == 200
    assert state is (PaymentState.OPEN if still_payable else PaymentState.EXPIRED)

    request = line.checkout_request()
    session = line.gateway.start_checkout(request).value
    line.simulator.pay(session.url)
    state = line.gateway.close_checkout(line.trace(request, checkout_id=session.id)).value.state
    assert state is (PaymentState.PAID if line.gateway.can_look_up else PaymentState.OPEN)


def test_saved_token_can_be_charged_until_it_is_removed(line):
    line.simulator.pay(line.gateway.start_checkout(line.checkout_request(1000, save_token=True)).value.url)
    token = next(report.token for report in line.news() if report.token and report.token.last_digits)
    assert token.usable and token.method == "card" and token.expires_on > line.clock().date()
    saved = (token.customer, token.token)
    assert isinstance(line.gateway.charge(line.charge_request(500, saved)), Done)
    assert line.gateway.remove_token(token) == line.gateway.remove_token(token) == Done(None)
    # Adyen's answer is the same for a token that was removed and for a key of another account.
    gone = FailureClass.NOT_FOUND if line.kind == "adyen" else FailureClass.INSTRUMENT
    assert line.gateway.charge(line.charge_request(500, saved)).failure.kind is gone
    assert line.simulator.balance() == 1500


def ability(line, protocol):
    if not isinstance(cards := card_access(line.gateway), protocol):
        pytest.skip(f"The gateway does not have the optional ability {protocol.__name__}.")
    return cards


def test_card_is_saved_without_moving_money(line):
    cards, request = ability(line, SavesCards), line.checkout_request(0)
    first = cards.start_card_setup(request)
    assert cards.start_card_setup(request) == first
    line.simulator.pay(first.value.url)
    report = next(r for r in line.news() if getattr(r, "reference", None) == request.reference)
    assert (report.state, report.amount, report.token.method) == (PaymentState.PAID, 0, "card")
    if line.gateway.can_look_up:
        assert line.gateway.look_up(line.trace(request, checkout_id=first.value.id)).value.token == report.token
    assert line.simulator.books == []
    assert isinstance(line.gateway.charge(line.charge_request(500, (report.token.customer, report.token.token))), Done)


@pytest.mark.parametrize("decline", [None, "authentication_required"])
def test_saved_card_is_charged_once_and_only_when_the_buyer_confirms(line, decline):
    cards, (customer, token) = ability(line, PaysWithCards), line.simulator.saved_token(decline=decline)
    request = line.checkout_request(700, customer=customer, saved_card=token)
    session = cards.start_card_checkout(request).value
    assert cards.start_card_checkout(request).value == session and line.simulator.books == []
    if (url := session.url) is None:
        assert isinstance(cards, ConfirmsCards)
        trace = line.trace(request, checkout_id=session.id)
        first = cards.confirm_card_checkout(trace, request.return_url)
        assert cards.confirm_card_checkout(trace, request.return_url) == first
        url = first.value.challenge_url
        assert (first.value.report.state, bool(url)) == (("open", True) if decline else ("paid", False))
    if url:
        assert line.simulator.books == [] and line.simulator.pay(url).startswith(request.return_url)
    report = line.last_news()
    assert (report.reference, report.state, line.simulator.balance()) == (request.reference, PaymentState.PAID, 700)


def test_token_is_not_called_removed_while_the_provider_is_down(line):
    line.simulator.fail(Fault.UNAVAILABLE, method="")
    assert isinstance(line.gateway.remove_token(Token(*line.simulator.saved_token())), Unknown)


def test_same_charge_moves_money_once_within_the_key_window_and_again_after(line):
    request = line.charge_request(2500)
    first = line.gateway.charge(request)
    assert (first.value.state, first.value.amount, first.value.reference) == ("paid", 2500, request.reference)
    line.clock.offset += line.gateway.key_window - timedelta(minutes=1)
    assert line.gateway.charge(request) == first
    assert line.simulator.balance() == 2500
    line.clock.advance(minutes=2)
    assert line.gateway.charge(request).value.id != first.value.id
    assert line.simulator.balance() == 5000


@pytest.mark.parametrize(
    ("decline", "kind"),
    [
        ("generic_decline", FailureClass.LATER),
        ("insufficient_funds", FailureClass.LATER),
        ("expired_card", FailureClass.INSTRUMENT),
        ("account_closed", FailureClass.INSTRUMENT),
        ("fraudulent", FailureClass.NO_RETRY),
        ("processing_error", FailureClass.COMMUNICATION),
        ("authentication_required", FailureClass.AUTHENTICATION),
        ("invalid_amount", FailureClass.AMOUNT),
        ("a_code_from_the_future", FailureClass.LATER),
    ],
)
def test_declines_have_a_class(line, decline, kind):
    outcome = line.gateway.charge(line.charge_request(saved=line.simulator.saved_token(decline=decline)))
    assert isinstance(outcome, Declined) and outcome.failure.kind is kind
    assert line.simulator.books == []


@pytest.mark.parametrize(("decline", "moved"), [(None, 700), ("account_closed", 0)])
def test_slow_debit_is_pending_until_its_webhook(line, decline, moved):
    outcome = line.gateway.charge(line.charge_request(700, line.simulator.saved_token("sepa_debit"), "sepa_debit"))
    assert isinstance(outcome, Pending) and outcome.value.state is PaymentState.PROCESSING
    line.simulator.finish(outcome.value.id, decline)
    report = line.last_news()
    assert (report.id, report.state is PaymentState.PAID) == (outcome.value.id, not decline)
    assert decline is None or report.failure.kind is FailureClass.INSTRUMENT
    assert line.simulator.balance() == moved


@pytest.mark.parametrize("fault", [fault for fault in Fault if fault is not Fault.RATE_LIMIT])
def test_lost_answer_is_unknown_and_the_truth_can_be_learnt(line, fault):
    request = line.charge_request(900)
    line.simulator.fail(fault)
    assert isinstance(line.gateway.charge(request), Unknown)
    assert len(line.simulator.calls) == 1, "a gateway never repeats a call by itself"
    charged = fault in (Fault.DROP_ANSWER, Fault.ERROR_AFTER)
    assert line.simulator.balance() == (900 if charged else 0)
    found = line.gateway.look_up(line.trace(request, customer=request.customer))
    if line.gateway.can_look_up:
        assert (found.value.state is PaymentState.PAID) if charged else (found == Done(None))
    else:
        assert isinstance(found, Unknown)
    assert [report.reference for report in line.news()] == [request.reference] * charged


def test_rate_limit_and_closed_port_are_never_sent(line):
    line.simulator.retry_after = 7
    line.simulator.fail(Fault.RATE_LIMIT)
    assert line.gateway.charge(line.charge_request()).retry_after == 7
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        outcome = line.connect(api_base=f"http://127.0.0.1:{deaf.getsockname()[1]}").charge(line.charge_request())
    assert isinstance(outcome, NeverSent) and outcome.retry_after is None
    assert line.simulator.books == []


def test_wrong_key_is_our_configuration(line):
    assert line.gateway.test_connection() == Done(None)
    wrong = line.connect(secret_key="sk_test_wrong", api_key="test_wrong")
    for outcome in (wrong.test_connection(), wrong.charge(line.charge_request())):
        assert outcome.failure.kind is FailureClass.CONFIGURATION


@pytest.mark.parametrize("fail", [False, True])
def test_refund_is_made_once_and_reported_with_our_reference(line, fail):
    line.simulator.hold_refunds = True
    request = line.refund_request(line.paid(5000), 1200)
    first = line.gateway.refund(request)
    assert isinstance(first, Pending) and line.gateway.refund(request) == first
    line.simulator.finish_refund(first.value.id, fail=fail)
    (refund,) = line.last_news().refunds
    assert (refund.id, refund.reference, refund.amount) == (first.value.id, request.reference, 1200)
    assert refund.state in ((RefundState.FAILED, RefundState.REJECTED) if fail else (RefundState.REFUNDED,))
    assert line.simulator.balance() == (5000 if fail else 3800)


def test_refund_beyond_the_payment_is_refused_now_or_later(line):
    outcome = line.gateway.refund(line.refund_request(line.paid(5000), 5001))
    assert isinstance(outcome, Declined) or line.last_news().refunds[0].state is RefundState.REJECTED
    assert line.simulator.balance() == 5000


def test_dashboard_refund_is_reported_and_so_is_its_failure(line):
    payment_id = line.paid(5000)
    refund_id = line.simulator.refund_in_dashboard(payment_id, 300)
    report = line.last_news()
    assert (report.id, [(r.id, r.amount, r.state) for r in report.refunds]) == (
        payment_id,
        [(refund_id, 300, RefundState.REFUNDED)],
    )
    line.simulator.finish_refund(refund_id, fail=True)
    assert [refund.state for refund in line.last_news().refunds] == [RefundState.FAILED]
    assert line.simulator.balance() == 5000


def test_chargeback_and_its_reversal_share_an_id(line):
    if line.kind == "adyen":
        # Without this account setting Adyen names only the payment. test_returns.py books that case.
        line.simulator.account.original_reference = True
    dispute_id = line.simulator.charge_back(line.paid(5000), 2000)
    (lost,) = line.last_news().chargebacks
    line.simulator.win_dispute(dispute_id)
    (won,) = line.last_news().chargebacks
    assert [(c.id, c.amount, c.won) for c in (lost, won)] == [(dispute_id, 2000, False), (dispute_id, 2000, True)]
    assert won.stage > lost.stage


@pytest.mark.parametrize("body", [b"", b"{}", b"[]", b"\xff\xfe", b"id=../customers", b"[" * 100_000], ids=len)
def test_body_that_is_no_event_is_forged(line, body):
    line.gateway.charge(line.charge_request())
    webhook = line.simulator.webhooks[0]
    with pytest.raises(Forged):
        line.gateway.read_webhook(line.headers(webhook), body, line.clock())
