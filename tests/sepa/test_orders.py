"""Making, handing out and canceling orders."""

import json
import threading
from concurrent.futures import wait
from datetime import date, timedelta

import pytest
from sqlalchemy import event

from sandbox.transfers import Transfer
from shared.banking.instruments import management
from shared.banking.sepa import issuing, status_sync, submission
from shared.banking.sepa.approval import decide_credits
from shared.banking.sepa.batches import find_debit
from shared.banking.sepa.cancellation import cancel_order
from shared.banking.sepa.characters import basic_text
from shared.banking.sepa.issuing import create_orders, preview_orders
from shared.banking.sepa.orders import Order, OrderLine
from shared.banking.sepa.submission import download_order
from shared.banking.sepa.target import first_open_day
from shared.collection.own_money import keep_apart
from shared.core.audit import timeline
from shared.core.db import db, transaction
from shared.core.errors import Conflict
from shared.jobs.dispatch import in_thread
from shared.jobs.registry import JOBS
from shared.ledger.accounts import PaymentMethod
from shared.ledger.adjustments import cancel_entry, reduce_entry, release_entry
from shared.ledger.books import open_books
from shared.ledger.bulk_issuing import issue_payments
from shared.ledger.chargebacks import charge_back
from shared.ledger.entries import CreditApproval
from shared.ledger.instruments import MoneyFlow
from shared.ledger.lifecycle import start_payment
from shared.ledger.payments import Channel, Payment, PaymentStatus
from shared.ledger.refunding import approve_refund, book_refund, prepare_refund
from shared.ledger.settlement import hold
from shared.messaging.outbox import Mail
from shared.setup.entities import save_bank_account, save_entity
from tests.support.banking import (
    DEBIT,
    TRANSFER,
    Pain,
    approved_refund,
    debit_order,
    entry_of,
    left_out,
    make_order,
    mandate,
    payment_of,
    sample_iban,
    sepa_invoice,
    with_mandate,
)
from tests.support.statements import receive
from tests.support.world import fresh, rows

NAMES = {
    "Łukasz Żółć": "Lukasz Zolc",
    "Γιώργος Παπαδόπουλος": "Giorgos Papadopoylos",
    "Müller & Söhne <GmbH>": "Mueller + Soehne (GmbH)",
    "first_last@home": "first-last(at)home",
    "Long " * 30: ("Long " * 14).strip(),
}


def change(record, **values):
    with transaction():
        for name, value in values.items():
            setattr(record, name, value)


@pytest.mark.parametrize("old", [False, True])
def test_every_kind_of_file_validates_whatever_the_names(world, old):
    save_entity("acme", {"company": "Größe & Œuvre_ GmbH", "street": "Weg 1", "postal_code": "10115", "city": "Köln"})
    save_bank_account(world.entity, world.bank_account.iban, {"sepa_2009": old, "bic": None})
    for number, name in enumerate([*NAMES, "Swiss"]):
        invoice = sepa_invoice(world, customer=f"C-{number}", reference=f"R&D_{number} „{name}“ " * 9)
        abroad = {"iban": "CH9300762011623852957", "bic": "POFICHBEXXX"} if name == "Swiss" else {}
        mandate(world, invoice, holder=name, **{"bic": "1234DEFFXXX" if number else None} | abroad)
        keep_apart(entry_of(sepa_invoice(world, "-0.01", f"C-{number}")), True)
    change(invoice.account, street="Bahnhofstraße 1", postal_code="8001", city="Zürich", country="CH")

    debits, transfers = Pain(make_order(world)), Pain(make_order(world, TRANSFER))

    formats = ("pain.008.001.02", "pain.001.001.03") if old else ("pain.008.001.08", "pain.001.001.09")
    assert (debits.format, transfers.format) == formats
    swiss = 0 if old else 1  # A German account's file of 2009 cannot hold the address, so the payment is left out.
    assert debits["Dbtr/Nm"] == transfers["Cdtr/Nm"] == [*NAMES.values(), *["Swiss"] * swiss]
    assert (debits["GrpHdr/CtrlSum"], transfers["GrpHdr/CtrlSum"]) == ([f"{5 + swiss}00.00"], [f"0.0{5 + swiss}"])
    assert debits["Dbtr/PstlAdr/Ctry"] == transfers["Cdtr/PstlAdr/Ctry"] == ["CH"] * swiss
    assert (debits["AdrLine"], debits["Dbtr/PstlAdr/TwnNm"]) == ([], ["Zuerich"] * swiss)


def test_text_is_reduced_without_losing_its_words():
    assert basic_text("Mu\u0308ller\n\x00„Straße“  №5 €", 140) == "Mueller 'Strasse' No5 EUR"


@pytest.mark.parametrize(
    ("closed", "following"),
    [
        ("2026-12-25", "2026-12-28"),
        ("2027-01-01", "2027-01-04"),
        ("2027-03-26", "2027-03-30"),
        ("2028-04-14", "2028-04-18"),
        ("2028-05-01", "2028-05-02"),
        ("2038-04-23", "2038-04-27"),
        ("2049-04-16", "2049-04-20"),
    ],
)
def test_target_is_closed_on_its_holidays(closed, following):
    assert str(first_open_day(date.fromisoformat(closed))) == following


def test_debits_are_ordered_by_day_scheme_and_bank_account(world, tmp_path):
    world.clock.set("2027-03-25 12:00")  # the day before Good Friday
    second = save_bank_account(world.entity, "DE02120300000000202051", {"batch_debits": True, "lead_days": 2})
    overdue, _ = with_mandate(world, "10.00", "A", due_in=-5)
    with_mandate(world, "20.00", "B", due_in=14)
    with_mandate(world, "30.00", "C", due_in=9, one_off=True)
    with_mandate(world, "40.00", "D", scheme="B2B")
    change(entry_of(with_mandate(world, "50.00", "E")[0]), bank_account_id=second.id)
    sepa_invoice(world, "60.00", "A", due_in=15)
    world.invoice("70.00", customer="A", payment_method=PaymentMethod.BANK_TRANSFER)
    world.receive("4.00", overdue)

    preview = json.loads(world.command("run", "direct-debit", "--dry-run", "--json").stdout)
    assert (preview["count"], preview["total"], rows(Order)) == (5, "146.00", [])
    result = json.loads(world.command("run", "direct-debit", "--out", tmp_path / "out", "--json").stdout)

    core, b2b, other = (Pain((tmp_path / order["file"]).read_bytes()) for order in result["orders"])
    assert list(zip(core["ReqdColltnDt"], core["SeqTp"], core["InstdAmt"], strict=True)) == [
        ("2027-03-30", "RCUR", "6.00"),
        ("2027-04-05", "OOFF", "30.00"),
        ("2027-04-08", "RCUR", "20.00"),
    ]
    assert (b2b["LclInstrm/Cd"], b2b["BtchBookg"]) == (["B2B"], ["false"])
    assert (other["CdtrAcct/Id/IBAN"], other["BtchBookg"]) == ([second.iban], ["true"])
    assert other["ReqdColltnDt"] == ["2027-03-31"]
    payment = payment_of(overdue)
    assert (payment.status, payment.reference) == ("Issued", core["EndToEndId"][0])
    assert (entry_of(overdue).expected_amount, entry_of(overdue).payable_amount) == (600, 0)
    mail = rows(Mail, recipient="a@example.com")[0]
    assert mail.subject == "Direct debit of €6.00 on 30 March 2027"
    assert "M-A" in mail.copy and "DE98ZZZ09999999999" in mail.copy and sample_iban(overdue.account_id) not in mail.copy
    assert json.loads(world.command("run", "direct-debit", "--out", tmp_path, "--json").stdout)["orders"] == []


def test_bad_mandates_are_listed_and_do_not_sink_the_order(world):
    old = world.entity.today - timedelta(3 * 366)
    good, _ = with_mandate(world, customer="good", mandate_date=old, last_used_on=old + timedelta(300))
    cases = {
        "no mandate": with_mandate(world, customer="A", mandate_reference=None),
        "lapsed": with_mandate(world, customer="B", mandate_date=old),
        "revoked": with_mandate(world, customer="C"),
        "does not allow": with_mandate(world, customer="D"),
        "IBAN is not valid": with_mandate(world, customer="E"),
        "reference or date": with_mandate(world, customer="F"),
        "Outside the EEA": with_mandate(world, customer="G", iban="CH9300762011623852957"),
        "not SEPA details of this customer": with_mandate(world, customer="H"),
        "lacks its date": with_mandate(world, customer="I"),
        "euros only": (sepa_invoice(world, customer="good", currency="CHF"), None),
        "more than one SEPA payment": (sepa_invoice(world, "1000000000.00", "good"), None),
    }
    management.revoke_mandate(cases["revoked"][1].id)
    management.set_money_flows(cases["does not allow"][1].id, MoneyFlow.DISALLOWED, MoneyFlow.UNRESTRICTED)
    change(cases["IBAN is not valid"][1], iban="DE89370400440532013001")
    change(cases["reference or date"][1], mandate_reference="M_1&2")
    change(entry_of(cases["not SEPA details of this customer"][0]), instrument_id=cases["lapsed"][1].id)
    change(entry_of(cases["lacks its date"][0]), statement_date=None)

    order = make_order(world)

    assert Pain(order)["Ustrd"] == [good.number]
    reasons = {item[2]: item[-1] for item in fresh(order).left_out}
    assert [words for words, (invoice, _) in cases.items() if words not in reasons[invoice.number]] == []


def test_the_requested_mandate_wins_and_a_one_off_serves_once(world):
    first, _ = with_mandate(world, one_off=True)
    second, third = sepa_invoice(world), sepa_invoice(world)
    requested = mandate(world, second, mandate_reference="OTHER", one_off=True)
    change(entry_of(first), instrument_id=requested.id)

    order = make_order(world)

    assert Pain(order)["MndtId"] == ["OTHER", "M-C-1"]
    assert left_out(world) == {third.number: "The one-off mandate has been used"}
    cancel_order(order.id, bank_will_not_execute=True)
    assert make_order(world).count == 2


def test_an_entry_is_never_in_two_live_orders(world, app):
    invoices = [with_mandate(world, customer=f"C-{number}")[0] for number in range(6)]
    earlier, entity_id = world.receive("40.00", invoices[0]), world.entity.id

    def run():
        with app.app_context():
            create_orders(entity_id, DEBIT)

    threads = [threading.Thread(target=run) for _ in range(3)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert sorted(line.amount for line in rows(OrderLine)) == [6000, *[10000] * 5]

    with open_books() as books:
        charge_back(books, books.payment(earlier.id), 4000, "back", held=False)
    assert entry_of(invoices[0]).payable_amount == 4000
    assert left_out(world) == {invoices[0].number: "A payment for it is under way"}


def test_an_entry_reopened_by_a_refund_is_in_no_order_until_released(world):
    invoice, _ = with_mandate(world)
    refund = approved_refund(world.receive("100.00", invoice), 10000, reopen=True)
    with open_books() as books:
        book_refund(books, books.refund(refund.id))

    assert create_orders(world.entity.id, DEBIT).order_ids == []
    with open_books() as books:
        release_entry(books, books.entry(invoice.entries[0].id))
    assert make_order(world).total == 10000


def test_a_run_that_dies_leaves_a_valid_order_and_the_next_does_the_rest(world, monkeypatch, tmp_path):
    for number in range(5):
        with_mandate(world, customer=f"C-{number}")
    monkeypatch.setattr(issuing, "_BATCH", 2)
    with pytest.raises(ZeroDivisionError):
        create_orders(world.entity.id, DEBIT, lambda done, total: 1 / 0)

    world.command("run", "direct-debit", "--out", tmp_path / "out")

    assert sorted(len(Pain(path.read_bytes())["EndToEndId"]) for path in (tmp_path / "out").iterdir()) == [2, 3]


def test_an_order_taken_in_the_middle_of_a_run_gets_no_more_lines(world, monkeypatch):
    for number in range(3):
        with_mandate(world, customer=f"C-{number}")
    monkeypatch.setattr(issuing, "_BATCH", 2)
    files = []
    create_orders(world.entity.id, DEBIT, lambda done, total: files.append(download_order(rows(Order)[-1].id)))
    assert [Pain(file)["GrpHdr/NbOfTxs"] for file in files] == [["2"], ["1"]]


def test_the_number_of_queries_does_not_grow_with_the_order(world):
    def queries(count):
        for number in range(count):
            with_mandate(world, customer=f"C-{count}-{number}")
        seen = []
        event.listen(db.engine, "before_cursor_execute", note := lambda *call: seen.append(call[2]))
        debit_order(world)
        event.remove(db.engine, "before_cursor_execute", note)
        return len([statement for statement in seen if "nextval" not in statement])

    assert queries(2) >= queries(12)


@pytest.mark.parametrize("collect_on_issue", [False, True])
def test_canceling_frees_the_entries_and_needs_a_confirmation_once_the_file_has_left(world, collect_on_issue):
    save_bank_account(world.entity, world.bank_account.iban, {"collect_on_issue": collect_on_issue})
    invoice, _ = with_mandate(world)
    unsent = make_order(world)
    assert fresh(invoice).status == ("Paid" if collect_on_issue else "Open")
    assert payment_of(invoice).refundable == 0

    cancel_order(unsent.id)
    assert (fresh(unsent).status, payment_of(invoice).status, invoice.status) == ("Canceled", "Canceled", "Open")
    with pytest.raises(Conflict, match="Canceled"):
        download_order(unsent.id)

    order = debit_order(world)
    with pytest.raises(Conflict, match="will not execute"):
        cancel_order(order.id)
    assert entry_of(invoice).payable_amount == 0
    cancel_order(order.id, bank_will_not_execute=True)
    with pytest.raises(Conflict, match="not given out"):
        download_order(order.id)
    assert entry_of(invoice).payable_amount == 10000
    assert len({payment.reference for payment in rows(Payment)}) == 2


@pytest.mark.parametrize("collect_on_issue", [False, True])
def test_what_is_no_longer_owed_leaves_an_order_that_has_not_gone_yet(world, collect_on_issue):
    save_bank_account(world.entity, world.bank_account.iban, {"collect_on_issue": collect_on_issue})
    canceled, reduced, revoked, kept = (with_mandate(world, customer=name) for name in "ABCD")
    order = make_order(world)

    with open_books() as books:
        cancel_entry(books, books.entry(canceled[0].entries[0].id))
        reduce_entry(books, books.entry(reduced[0].entries[0].id), 3000)
    management.revoke_mandate(revoked[1].id)

    assert Pain(order)["Ustrd"] == [kept[0].number]
    assert (fresh(order).count, order.total, payment_of(canceled[0]).status) == (1, 10000, "Canceled")
    assert make_order(world).total == 7000


def test_a_transfer_stops_an_unsent_debit_and_raises_a_task_for_a_sent_one(world):
    invoice, _ = with_mandate(world)
    order = make_order(world)
    world.receive("100.00", invoice)
    assert (fresh(order).status, world.tasks()) == ("Canceled", [])

    late = sepa_invoice(world)
    order = debit_order(world)
    before = download_order(order.id)
    world.receive("100.00", late)
    assert (world.tasks(), download_order(order.id)) == (["order_too_late"], before)
    cancel_order(order.id, bank_will_not_execute=True)
    assert world.tasks() == []


def test_an_order_that_waited_gets_a_day_that_the_bank_accepts(world):
    world.clock.set("2027-02-01 12:00")
    with_mandate(world)
    order = make_order(world)
    world.clock.advance(days=4)
    assert Pain(order)["ReqdColltnDt"] == ["2027-02-08"]


def test_credits_are_transferred_by_their_approval_and_money_flow(world):
    credits = {}
    for approval in (None, *CreditApproval):
        credits[approval], _ = with_mandate(world, "-10.00", f"C-{approval}", mandate_reference=None)
        change(entry_of(credits[approval]), credit_approval=approval)
    refund_only, instrument = with_mandate(world, "-10.00", "R")
    management.set_money_flows(instrument.id, MoneyFlow.UNRESTRICTED, MoneyFlow.REFUND_ONLY)

    order = make_order(world, TRANSFER)
    assert set(left_out(world, TRANSFER)) == {credits["pending"].number, credits["rejected"].number, refund_only.number}
    decide_credits([credits["approved"].entries[0].id], CreditApproval.REJECTED)
    decide_credits([credits["pending"].entries[0].id], CreditApproval.APPROVED)

    assert Pain(order)["Ustrd"] == [credits[None].number, credits["restricted"].number]
    assert (payment_of(credits[None]).initial_amount, entry_of(credits[None]).expected_amount) == (1000, -1000)
    assert Pain(make_order(world, TRANSFER))["Ustrd"] == [credits["pending"].number]


def test_an_approved_refund_goes_to_the_paying_iban_and_its_credit_is_not_paid_again(world):
    invoice, instrument = with_mandate(world)
    management.set_money_flows(instrument.id, MoneyFlow.UNRESTRICTED, MoneyFlow.UNRESTRICTED)
    payer = {"counterparty_iban": sample_iban(77), "counterparty_name": "Päyer", "counterparty_bic": "<BLZ 1234>"}
    payment = world.receive("100.00", invoice, **payer)
    credit = sepa_invoice(world, "-30.00")
    with open_books() as books:
        entry = books.entry(credit.entries[0].id)
        refund = prepare_refund(books, books.payment(payment.id), 3000, "Damaged", credit=entry)
    assert preview_orders(world.entity.id, TRANSFER).count == 0
    with open_books() as books:
        approve_refund(books, books.refund(refund.id))

    order = make_order(world, TRANSFER)

    file = Pain(order)
    assert (file["EndToEndId"], file["CdtrAcct/Id/IBAN"]) == ([refund.reference], [sample_iban(77)])
    assert (file["Cdtr/Nm"], file["InstdAmt"], fresh(refund).status) == (["Paeyer"], ["30.00"], "Pending")
    assert create_orders(world.entity.id, TRANSFER).order_ids == []
    cancel_order(order.id, bank_will_not_execute=True)
    assert (fresh(order).status, make_order(world, TRANSFER).total) == ("Canceled", 3000)


def test_a_refund_needs_bank_details_that_allow_it_and_money_that_is_still_there(world):
    invoice, instrument = with_mandate(world)
    payment = world.receive("100.00", invoice, counterparty_iban=instrument.iban)
    refund = approved_refund(payment, 6000)
    management.set_money_flows(instrument.id, MoneyFlow.UNRESTRICTED, MoneyFlow.DISALLOWED)
    assert left_out(world, TRANSFER) == {refund.reference: "The paying IBAN does not allow outgoing money"}
    management.set_money_flows(instrument.id, MoneyFlow.UNRESTRICTED, MoneyFlow.REFUND_ONLY)
    order = make_order(world, TRANSFER)

    with open_books() as books:
        charge_back(books, books.payment(payment.id), 5000, "back")

    with pytest.raises(Conflict):
        download_order(order.id)
    assert left_out(world, TRANSFER) == {refund.reference: "Too little is left of the payment"}


@pytest.mark.parametrize("amount", ["100.00", "-100.00"])
def test_issuing_by_the_batch_writes_what_starting_one_payment_does(world, amount):
    ids, details = [world.invoice(amount).entries[0].id for _ in range(2)], {"date": date(2027, 1, 4)}
    with open_books() as books:
        start_payment(books, [books.entry(ids[0])], Channel.DIRECT_DEBIT, status=PaymentStatus.ISSUED, **details)
        issue_payments(books, Channel.DIRECT_DEBIT, {ids[1]: details})

    def told(record):
        own = ("id", "reference", "payment_id", "entry_id", "created_at", "updated_at")
        values = {column.name: getattr(record, column.name) for column in record.__table__.c if column.name not in own}
        return values, [event.story for event in timeline(record)]

    single, bulk = rows(Payment)
    assert (told(single), told(single.items[0])) == (told(bulk), told(bulk.items[0]))
    assert timeline(bulk.items[0].entry)[0].story == f"Payment {bulk.id} started for €100.00"
    with pytest.raises(Conflict), open_books() as books:
        issue_payments(books, Channel.DIRECT_DEBIT, {ids[0]: details})


def test_a_scheduled_run_tells_of_what_it_leaves_out(world):
    with_mandate(world)
    invoice = sepa_invoice(world, customer="C-2")
    JOBS["direct-debit"].run(world.entity.id)
    assert (world.tasks(), [order.status for order in rows(Order)]) == (["debits_left_out"], ["Created"])
    mandate(world, invoice)
    JOBS["direct-debit"].run(world.entity.id)
    assert (world.tasks(), len(rows(Order))) == ([], 2)


def test_a_refund_whose_credit_is_canceled_drops_out_of_an_unsent_order(world):
    invoice, instrument = with_mandate(world)
    payment, credit = world.receive("100.00", invoice, counterparty_iban=instrument.iban), sepa_invoice(world, "-30.00")
    refund = approved_refund(payment, 3000, credit=credit.entries[0])
    order = make_order(world, TRANSFER)
    with open_books() as books:
        cancel_entry(books, books.entry(credit.entries[0].id))

    with pytest.raises(Conflict):
        download_order(order.id)
    assert fresh(refund).status == "Canceled"


def test_an_objection_without_an_id_is_not_taken_for_the_latest_of_equal_debits(world):
    _invoice, mandate = with_mandate(world)
    download_order(make_order(world).id)
    world.clock.advance(days=30)
    sepa_invoice(world)
    download_order(make_order(world).id)

    latest = rows(OrderLine)[-1]
    named = (world.bank_account.id, mandate.mandate_reference, 10000, latest.day + timedelta(2))
    assert (find_debit(*named, "AM04"), find_debit(*named, "MD06")) == (latest.payment_id, None)


def test_an_entry_held_at_the_last_moment_is_not_in_the_file(world, monkeypatch):
    invoices = [with_mandate(world, customer=f"C-{n}")[0] for n in range(3)]
    order, real, waiting = make_order(world), submission.drop_outdated_lines, invoices[:2]

    def hold_the_next():
        if waiting:
            with open_books() as books:
                hold(books.entry(waiting.pop().entries[0].id), "Disputed")

    hold_the_next()
    monkeypatch.setattr(submission, "drop_outdated_lines", lambda *conditions: (real(*conditions), hold_the_next()))

    assert Pain(order)["Ustrd"] == [invoices[2].number]


def test_a_run_locks_its_orders_in_the_order_of_their_ids(world, monkeypatch):
    for n, scheme in enumerate(("CORE", "B2B", "B2B", "CORE")):
        with_mandate(world, customer=f"C-{n}", scheme=scheme)
    real, locked = issuing.locked_order, []
    monkeypatch.setattr(issuing, "_BATCH", 2)
    monkeypatch.setattr(issuing, "locked_order", lambda key: locked.append(key) or real(key))

    assert create_orders(world.entity.id, DEBIT).order_ids == locked


def test_ordering_and_canceling_a_refund_does_not_lock_the_older_order_of_its_debit(world, monkeypatch):
    invoice, _mandate = with_mandate(world)
    debit_order(world)
    receive(world, Transfer("100.00", end_to_end_id=payment_of(invoice).reference))
    approved_refund(payment_of(invoice), 3000)
    real, locked = status_sync.locked_order, set()
    monkeypatch.setattr(status_sync, "locked_order", lambda key: locked.add(key) or real(key))

    cancel_order((order := make_order(world, TRANSFER)).id)

    assert locked == {order.id}


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_a_download_waits_for_a_hold_that_is_being_set(world):
    held, kept = (with_mandate(world, customer=name)[0] for name in "AB")
    order_id = make_order(world).id

    with open_books() as books:
        hold(books.entry(held.entries[0].id), "Disputed")
        download = in_thread(lambda: download_order(order_id))
        assert not wait([download], timeout=0.5).done

    assert Pain(download.result())["Ustrd"] == [kept.number]
