"""Orders going up and statements coming down, over a line that fails."""

import json
from datetime import timedelta

import pytest
from sqlalchemy import update

from sandbox.simulators.bank.clearing import Account, Item
from sandbox.simulators.base import Fault
from shared.banking.ebics import fetching, sending
from shared.banking.ebics.accesses import Delivery, Upload
from shared.banking.ebics.fetching import fetch
from shared.banking.ebics.h005 import encryption
from shared.banking.ebics.h005.log import Step
from shared.banking.ebics.jobs import watch_accesses
from shared.banking.ebics.sending import send_order
from shared.banking.runs import run_orders
from shared.banking.sepa.cancellation import cancel_order
from shared.banking.sepa.orders import Order
from shared.banking.sepa.submission import download_order
from shared.banking.statements.records import StatementItem
from shared.core.db import db, transaction
from shared.core.errors import Conflict, Refusal
from shared.setup.entities import save_bank_account
from tests.support.banking import DEBIT, Pain, entry_of, make_order, payment_of, sample_iban, with_mandate
from tests.support.ebics import fail_at, steps
from tests.support.world import fresh, rows

DEAD_LINE = [Fault.DROP_REQUEST, Fault.DROP_ANSWER]


class Killed(BaseException):
    pass


def kill(*_arguments, **_keywords):
    raise Killed


@pytest.fixture
def invoice(world, access, monkeypatch):
    """Its order takes several segments."""
    monkeypatch.setattr(encryption, "SEGMENT_SIZE", 400)
    return with_mandate(world)[0]


def run(world):
    return run_orders(world.entity.id, DEBIT)


def status():
    return rows(Order)[0].status


def test_an_order_is_sent_released_and_paid(world, bank, access, invoice):
    result = json.loads(world.command("run", "direct-debit", "--json").stdout)
    assert ([order["status"] for order in result["orders"]], steps(bank)[:2]) == (["Sent"], ["BTU", "Transfer 1"])
    assert Pain(bank.clearing.orders[0].content)["EndToEndId"] == [payment_of(invoice).reference]
    assert (fetch(access.id).items, rows(Upload)[0].verdict, status()) == (0, "awaiting_signatures", "Sent")

    bank.release_all()
    fetch(access.id, purposes=fetching.REPORTS)
    assert (status(), rows(Order)[0].bank_status, fresh(invoice).status) == ("Released", "ACCP", "Open")
    assert json.loads(world.command("run", "statements", "--json").stdout)["items"] == 1
    assert (status(), fresh(invoice).status, world.tasks()) == ("Executed", "Paid", [])

    bank.calls.clear()
    assert (vars(fetch(access.id)), "Receipt" in steps(bank)) == ({"files": 0, "items": 0, "problems": []}, False)
    period = ["--from", world.entity.today - timedelta(2), "--until", world.entity.today + timedelta(1)]
    again = json.loads(world.command("run", "statements", *period, "--json").stdout)
    assert (again["files"], again["items"], len(rows(StatementItem))) == (3, 0, 1)


@pytest.mark.parametrize("fault", DEAD_LINE)
@pytest.mark.parametrize("step", ["BTU", "Transfer 1", "Transfer 2"])
def test_an_upload_that_broke_off_before_its_last_segment_is_simply_sent_again(
    world, bank, access, invoice, fault, step
):
    fail_at(bank, fault, step)
    assert (len(run(world).problems), status(), world.tasks()) == (1, "Created", ["order_not_sent"])
    assert (run(world).problems, status(), world.tasks()) == ([], "Sent", [])
    bank.host.abort_uploads()
    fetch(access.id)
    assert (status(), len(bank.clearing.orders)) == ("Sent", 1)


@pytest.mark.parametrize("fault", [*DEAD_LINE, Fault.ERROR_AFTER])
def test_a_last_segment_without_answer_is_repeated_within_its_transaction(world, bank, invoice, fault):
    fail_at(bank, fault, "last segment")
    assert (run(world).problems, status(), len(bank.clearing.orders), steps(bank).count("BTU")) == ([], "Sent", 1, 1)


@pytest.fixture
def careless_bank(bank):
    bank.host.offers_recovery = bank.host.checks_duplicates = False
    return bank


def test_an_upload_whose_answer_was_lost_is_never_sent_again_by_itself(world, careless_bank, access, invoice):
    fail_at(careless_bank, Fault.DROP_ANSWER, "last segment")
    run(world)
    (order,) = rows(Order)
    world.clock.advance(days=30)
    run(world)
    for attempt in (send_order, lambda key: send_order(key, attempts_seen=1), download_order, cancel_order):
        with pytest.raises(Conflict):
            attempt(order.id)
    assert (status(), world.tasks(), entry_of(invoice).payable_amount) == ("Unknown", ["order_unknown"], 0)

    fetch(access.id)
    assert (status(), world.tasks(), steps(careless_bank).count("BTU")) == ("Sent", [], 1)


def test_an_upload_without_an_order_id_is_found_in_the_log_by_its_digest(world, careless_bank, access, invoice):
    careless_bank.host.logs_digests = True
    fail_at(careless_bank, Fault.DROP_ANSWER, "last segment")
    run(world)
    with transaction():
        db.session.execute(update(Upload).values(bank_order_id=None))
    careless_bank.release_all()
    fetch(access.id, purposes=())
    assert (status(), rows(Upload)[0].bank_order_id) == ("Released", "A001")


def test_an_upload_that_the_log_calls_aborted_waits_for_a_person(world, bank, access, invoice):
    fail_at(bank, Fault.DROP_REQUEST, "last segment", "last segment")
    run(world)
    fetch(access.id)
    assert status() == "Unknown"  # no entry in the log proves nothing

    bank.host.abort_uploads()
    fetch(access.id)
    assert (run(world).sent, status(), world.tasks(), bank.clearing.orders) == ([], "Created", ["order_not_sent"], [])
    send_order(rows(Order)[0].id, attempts_seen=1)
    fetch(access.id)
    assert (status(), len(bank.clearing.orders)) == ("Sent", 1)


@pytest.mark.parametrize("fault", DEAD_LINE)
def test_a_person_sends_the_same_bytes_again_and_a_duplicate_frees_nothing(world, bank, access, invoice, fault):
    fail_at(bank, fault, "last segment", "last segment", "BTU")
    run(world)
    (order,) = rows(Order)
    world.clock.advance(days=3)
    with pytest.raises(Refusal, match="did not answer"):
        send_order(order.id, 1, despite_doubt=True)
    with pytest.raises(Conflict, match="tried before"):
        send_order(order.id, 1, despite_doubt=True)
    assert status() == "Unknown"

    if fault is Fault.DROP_ANSWER:
        with pytest.raises(Refusal, match="has had this very file"):
            send_order(order.id, 2, despite_doubt=True)
    else:
        send_order(order.id, 2, despite_doubt=True)
    bank.host.abort_uploads()
    fetch(access.id)
    assert len({upload.digest for upload in rows(Upload) if upload.digest}) == 1
    assert (status(), len(bank.clearing.orders), entry_of(invoice).payable_amount) == ("Sent", 1, 0)


@pytest.mark.parametrize(("dies_in", "then"), [("order_file", "Created"), ("_end", "Unknown")])
def test_a_process_that_dies_while_sending_leaves_no_doubt_unnoticed(
    world, bank, access, invoice, monkeypatch, dies_in, then
):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(sending, dies_in, kill)
        run(world)
    assert status() == "Sending"
    watch_accesses()
    assert status() == then
    run(world)
    fetch(access.id)
    assert (status(), len(bank.clearing.orders)) == ("Sent", 1)


def test_what_was_paid_during_a_failed_upload_is_not_in_the_next(world, bank, invoice, monkeypatch):
    other, _ = with_mandate(world, customer="C-2")
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(sending, "order_file", kill)
        run(world)
    world.receive("100.00", invoice)
    run(world)
    assert ([item.text for item in bank.clearing.orders[0].items], world.tasks()) == ([other.number], [])


def test_a_refused_order_is_explained_and_not_tried_again_unasked(world, bank, invoice):
    bank.host.distributed_signature = False
    result = world.command("run", "direct-debit")
    assert (result.exit_code, "no distributed signature" in result.stdout, "091007" in result.stdout) == (1, True, True)
    run(world)
    assert (status(), steps(bank), world.tasks()) == ("Created", ["BTU"], ["order_not_sent"])
    download_order(rows(Order)[0].id)
    with pytest.raises(Conflict, match="Downloaded"):
        send_order(rows(Order)[0].id, attempts_seen=1)
    assert world.tasks() == []


def test_the_log_and_status_reports_free_what_the_bank_will_not_execute(world, bank, access, invoice):
    other, instrument = with_mandate(world, customer="C-2")
    run(world)
    bank.clearing.send_back(payment_of(other).reference, "AC04")
    fetch(access.id)
    assert (entry_of(other).payable_amount, instrument.active, status()) == (10000, False, "Sent")

    bank.clearing.cancel(bank.clearing.orders[0])
    fetch(access.id)
    assert (status(), payment_of(invoice).message) == ("Rejected", "A signer canceled the order at the bank")
    assert make_order(world).count == 1


@pytest.mark.parametrize(
    ("log", "verdict"),
    [
        ("FILE_UPLOAD:TS01 ES_VERIFICATION:DS19 VEU_FORWARDING:DS06 VEU_VERIFICATION:DS0B", "awaiting_signatures"),
        ("FILE_UPLOAD:TS01 ES_VERIFICATION:DS19 ORDER_HAC_FINAL:", "rejected"),
        ("VEU_VERIFICATION_END:DS05 ORDER_HAC_FINAL: FILE_UPLOAD:TS01", "released"),
        ("VEU_CANCEL_ORDER:DS02 ORDER_HAC_FINAL_POS:", "rejected"),
        ("FILE_UPLOAD:AM05 ORDER_HAC_FINAL_NEG:", "duplicate"),
        ("FILE_UPLOAD:TS01 ORDER_HAC_FINAL:", "received"),
    ],
)
def test_the_steps_of_the_log_add_up(log, verdict):
    known = None
    for step in log.split():
        known = Step(*step.split(":"), *[""] * 5).after(known)
    assert known == verdict


def transfer_in(bank, iban, text="Rent"):
    bank.clearing.book(iban, 10000, Item("NOTPROVIDED", 10000, "Sample customer C-1", sample_iban(5), text))


@pytest.mark.parametrize("fault", DEAD_LINE)
@pytest.mark.parametrize("step", ["BTD", "Transfer 2", "last segment", "Receipt"])
def test_a_download_that_breaks_at_any_step_books_each_item_once(world, bank, access, fault, step):
    invoice, bank.host.segment_size = world.invoice(), 300
    transfer_in(bank, world.bank_account.iban, invoice.number)
    unmet = fail_at(bank, fault, "~BTD", "~BTD", step)

    assert "did not answer" in fetch(access.id).problems[0]
    assert (unmet, fresh(invoice).status) == ([], "Paid" if step == "Receipt" else "Open")
    assert (fetch(access.id).problems, fetch(access.id).files) == ([], 0)
    assert (len(rows(StatementItem)), fresh(invoice).status) == (1, "Paid")


def test_a_file_is_committed_before_its_receipt_and_read_after_a_crash(world, bank, access, app, monkeypatch):
    transfer_in(bank, world.bank_account.iban)
    stored_at_receipt = []

    def look():
        with app.app_context():
            if steps(bank)[-1] == "Receipt":
                stored_at_receipt.append(len(rows(Delivery)))

    bank.before_answer = look
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(fetching, "store_statements", kill)
        fetch(access.id)
    assert (stored_at_receipt, vars(fetch(access.id))) == ([1], {"files": 0, "items": 1, "problems": []})


def test_a_statement_of_an_unknown_account_is_kept_and_holds_back_no_other(world, bank, access):
    bank.clearing.accounts = {sample_iban(9): Account(), **bank.clearing.accounts}
    for iban in bank.clearing.accounts:
        transfer_in(bank, iban)
    del bank.host.services[("REP", "DE", "SCT", "ZIP", "pain.002", "")]

    fetched = fetch(access.id)

    assert (fetched.items, "ebics_unreadable" in world.tasks()) == (1, True)
    assert ["091005" in fetched.problems[0], sample_iban(9) in fetched.problems[1]] == [True, True]
    save_bank_account(world.entity, sample_iban(9), {})
    assert (fetch(access.id).items, "ebics_unreadable" in world.tasks()) == (1, False)
