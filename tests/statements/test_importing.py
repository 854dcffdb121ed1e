"""Each booking is stored once, and a file is taken whole or not at all."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timedelta

import pytest
from sqlalchemy import update

from sandbox.transfers import Transfer, camt, sample_iban
from shared.banking.matching import booking, by_hand
from shared.banking.matching.running import run_matching
from shared.banking.statements import storing
from shared.banking.statements.importing import import_statements, store_statements
from shared.banking.statements.records import ItemStatus, Statement, StatementItem
from shared.core.db import db, transaction
from shared.core.errors import Refusal
from shared.core.files import StoredFile
from shared.ledger.check import check_books
from shared.ledger.payments import MOVED, Payment
from shared.setup.entities import save_bank_account
from tests.support.statements import instructed, receive, settlements, statement, zipped
from tests.support.world import fresh, rows

JAN = {"name": "Jan Sample", "iban": sample_iban(1)}


def money_in_the_books():
    return -sum(payment.initial_amount for payment in rows(Payment) if payment.status in MOVED)


def as_mt940(world, *bookings):
    day = f"{world.entity.today:%y%m%d}"
    body = "".join(f":61:{day}C{amount}NTRFNONREF//M{n}\n:86:{text}\n" for n, (amount, text) in enumerate(bookings))
    return f":20:X\n:25:37040044/532013000\n:60F:C{day}EUR0,\n{body}:62F:C{day}EUR0,\n-".encode()


def test_the_command_imports_settles_and_exports(world, tmp_path):
    invoice = world.invoice("1500.00")
    paid = Transfer("1526.00", invoice.number, reference="R1", more=instructed("1500.00", "26.00"))
    (file := tmp_path / "named.csv").write_bytes(statement(world, paid, Transfer("-9.90", "Fee")))

    result = json.loads(world.command("import", "statement", file, "--json").stdout)
    first, second = json.loads(world.command("export", "statement-items", "--format", "json").stdout)

    assert (result["added"], result["matching"]["settled"], result["matching"]["ignored"]) == (2, 1, 1)
    assert settlements() == {"R1": {invoice.number: "1500.00"}}
    assert [
        first[name] for name in ("amount", "effective_amount", "charges", "matching_result", "customer_number")
    ] == (["1526.00", "1500.00", "26.00", "Settled by automatic match", "C-1"])
    assert (second["amount"], second["status"], second["matching_result"]) == ("-9.90", "Ignored", "Unmatched")
    assert fresh(invoice).status == "Paid"
    assert world.tasks() == []
    assert "Items added: 0. Known already: 2." in world.command("import", "statement", file).stdout


def test_four_details_under_one_bank_reference_are_four_items_and_none_on_reimport(world):
    batch = Transfer("100.00", reference="ONE", details=[Transfer("25.00", "Fee", **JAN)] * 4)

    assert len(receive(world, batch)) == 4
    assert receive(world, batch) == receive(world, batch, statement_id="ANOTHER") == []


def test_a_statement_id_used_again_a_year_later_imports(world):
    transfer = Transfer("10.00", "Rent", reference="1", **JAN)

    receive(world, transfer, day=world.entity.today - timedelta(365), statement_id="0001")

    assert len(receive(world, transfer, statement_id="0001")) == 1


@pytest.mark.parametrize("with_references", [True, False])
def test_overlapping_days_book_each_item_once(world, with_references):
    start = world.entity.today - timedelta(20)
    days = [
        Transfer("10.00", "Daily", day=start + timedelta(n), reference=f"R{n}" * with_references, **JAN)
        for n in range(15)
    ]

    receive(world, *days[:10], opening="0.00", statement_id="1-10")
    receive(world, *days[4:], opening="40.00", statement_id="5-15")

    assert [item.booking_date for item in rows(StatementItem)] == [transfer.day for transfer in days]
    assert money_in_the_books() == 15000
    assert "statement_gap" not in world.tasks()


def test_two_identical_transfers_stay_two(world):
    twin = Transfer("10.00", "Thanks", **JAN)

    assert len(receive(world, twin, kind="052")) == 1
    assert len(receive(world, twin, twin, kind="052", statement_id="LATER")) == 1
    assert receive(world, twin, twin, opening="0.00") == []
    # The next statement of the same day continues from that balance, so its transfer is a third.
    assert len(receive(world, twin, opening="20.00", statement_id="NEXT")) == 1


def test_notifications_of_identical_transfers_differ_by_their_reference(world):
    first, second = (Transfer("10.00", "Thanks", reference=reference, **JAN) for reference in "AB")

    assert [len(receive(world, transfer, kind="054")) for transfer in (first, second, first)] == [1, 1, 0]
    assert receive(world, second, first) == []


def test_equal_amounts_of_different_payers_are_never_taken_for_one(world):
    receive(world, Transfer("10.00", "Order 111", "Jan Sample"), kind="054")

    assert len(receive(world, Transfer("10.00", "Order 222", "Eva Example"), kind="052")) == 1


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("told", ["with details", "as a sum", "without the reference", "in MT940"])
def test_a_booking_in_statement_and_notification_counts_once(world, told, order):
    invoices = [world.invoice("329.56"), world.invoice("100.00")]
    details = [Transfer("329.56", invoices[0].number, **JAN), Transfer("100.00", invoices[1].number, **JAN)]
    batch = Transfer("429.56", reference="B1", details=details)
    day = {
        "with details": statement(world, batch),
        "as a sum": statement(world, Transfer("429.56", reference="B1", batch="<NbOfTxs>2</NbOfTxs>")),
        "without the reference": statement(world, Transfer("429.56")),
        "in MT940": as_mt940(world, ("429,56", "079?00SAMMLER")),
    }[told]

    for content in [day, statement(world, batch, kind="054")][::order] * 2:
        import_statements(content, "file")

    assert [(item.amount, item.status) for item in rows(StatementItem)] == [(32956, "Settled"), (10000, "Settled")]
    assert money_in_the_books() == 42956
    assert "unmatched_item" not in world.tasks()


def test_a_sum_that_was_settled_by_hand_is_not_booked_again_from_its_details(world):
    invoice = world.invoice("30.00")
    (item,) = receive(world, Transfer("30.00", reference="B1"))
    by_hand.settle_item(item.id, {invoice.entries[0].id: None})

    details = [Transfer("10.00", "a", **JAN), Transfer("20.00", "b", **JAN)]
    result = import_statements(statement(world, Transfer("30.00", reference="B1", details=details), kind="054"), "file")

    assert money_in_the_books() == 3000
    assert "settled as a whole" in result.warnings[0]


def test_the_same_day_in_camt_mt940_and_csv_counts_once(world):
    receive(
        world, Transfer("12.50", "Rechnung 4711 für März", reference="C1", **JAN), Transfer("12.50", "Spende", "Eva")
    )
    tagged = f"166?20SVWZ+Rechnung 4711 fuer Mae?21rz?31{JAN['iban']}?32JAN SAMPLE"
    table = f"Buchungstag;Buchungstext;Betrag\n{world.entity.today:%d.%m.%Y};Jan Sample Rechnung 4711 für März;12,50"

    assert import_statements(as_mt940(world, ("12,5", "Spende"), ("12,5", tagged), ("12,5", "Nr. 99")), "a").added == 1
    assert import_statements(table.encode(), "b").added == 0


FRIDAY, MONDAY = date(2026, 3, 6), date(2026, 3, 9)


def on_monday(world, told, transfer):
    """As another format shows the transfer, after the weekend."""
    if told == "value date in CSV":
        row = f"09.03.2026;06.03.2026;{transfer.name};{transfer.text};50,00"
        return f"Buchungstag;Valutadatum;Auftraggeber/Empfänger;Verwendungszweck;Betrag\n{row}".encode()
    if told == "bank reference in MT940":
        booking = f":61:260309C50,NTRFNONREF//{transfer.reference}\n:86:{transfer.text}"
        return f":20:X\n:25:37040044/532013000\n:60F:C260309EUR0,\n{booking}\n:62F:C260309EUR50,\n-".encode()
    other = {"end-to-end id": replace(transfer, reference="OTHER"), "sum": Transfer("50.00", reference="REF-1")}[told]
    return statement(world, other, day=MONDAY)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("told", ["end-to-end id", "bank reference in MT940", "value date in CSV", "sum"])
def test_a_booking_that_two_formats_date_differently_counts_once(world, told, order):
    transfer = Transfer("50.00", "Order 111", reference="REF-1", end_to_end_id="E-1", **JAN)
    if told == "sum":
        transfer = Transfer("50.00", reference="REF-1", details=[Transfer("25.00", text, **JAN) for text in "ab"])
    friday, monday = statement(world, transfer, day=FRIDAY, kind="054"), on_monday(world, told, transfer)

    for content in [friday, monday][::order] + [file.replace(b"SAMPLE", b"AGAIN") for file in (friday, monday)]:
        import_statements(content, "file")

    assert money_in_the_books() == 5000


def test_without_proof_a_booking_dated_differently_is_imported_and_left_to_a_person(world):
    invoice = world.invoice("100.00", date=FRIDAY - timedelta(9))
    part = Transfer("50.00", invoice.number, **JAN)
    (first,) = receive(world, part, day=FRIDAY, kind="054")

    result = import_statements(statement(world, part, day=MONDAY), "file")
    by_hand.match_again([item.id for item in rows(StatementItem)])

    second = rows(StatementItem)[1]
    assert (second.status, second.reasons, second.twin_id, invoice.entries[0].unpaid) == (
        "Open",
        "TWIN",
        first.id,
        5000,
    )
    assert "another date" in result.warnings[0]
    assert world.tasks() == ["unmatched_item"]
    assert f'/{first.id}"' in world.staff().get("/office/reconciliation").text
    by_hand.match_again([second.id], not_twins=True)
    assert fresh(invoice).status == "Paid"


@pytest.mark.parametrize("files", ["054 Fri, 053 Fri, 053 Mon, 054 Mon", "054 Fri, 053 Mon, 053 Fri, 054 Mon"])
def test_two_real_transfers_a_weekend_apart_stay_two(world, files):
    twin = Transfer("50.00", "Order 111", end_to_end_id="E-1", **JAN)

    for kind, day in map(str.split, files.split(", ")):
        receive(world, twin, kind=kind, day={"Fri": FRIDAY, "Mon": MONDAY}[day])

    assert (money_in_the_books(), [item.twin_id for item in rows(StatementItem)]) == (10000, [None, None])


def test_a_gap_is_a_warning_until_the_missing_statement_comes(world):
    def day(n):
        when = world.entity.today - timedelta(5 - n)
        return statement(world, Transfer("10.00", name="Stripe"), day=when, opening=f"{10 * n}.00")

    import_statements(day(1), "1")
    result = import_statements(day(3), "3")

    assert result.added == 1
    assert "gap" in result.warnings[0]
    assert world.tasks() == ["statement_gap"]
    import_statements(day(2), "2")
    assert world.tasks() == []


def test_a_statement_that_does_not_add_up_is_imported_with_a_warning(world):
    content = statement(world, Transfer("10.00", name="Stripe"), opening="5.00").replace(b"15.00", b"16.00")

    result = import_statements(content, "file")

    assert (result.added, result.warnings) == (
        1,
        ["The statement does not add up: the closing balance is off by €1.00."],
    )
    assert world.tasks() == ["statement_warning"]


@pytest.mark.parametrize("cause", [f"{sample_iban(9)} is not set up", "cut off"])
def test_one_bad_statement_keeps_the_whole_file_out(world, tmp_path, cause):
    good, foreign = statement(world, Transfer("1.00")), camt(sample_iban(9), world.entity.today, [])
    (file := tmp_path / "days.zip").write_bytes(zipped(a=good, b=good[:-40] if cause == "cut off" else foreign))

    result = world.command("import", "statement", file)

    assert (result.exit_code, cause in result.stderr) == (1, True)
    assert rows(Statement) == rows(StatementItem) == rows(StoredFile) == []


def test_a_table_that_names_no_account_needs_one_if_there_are_several(world):
    second = save_bank_account(world.entity, sample_iban(7), {})
    table = b"Buchungstag;Betrag\n02.03.2026;1,00"

    with pytest.raises(Refusal, match="--account"):
        store_statements(table, "a.csv")
    store_statements(table, "a.csv", account=second.iban)

    assert [item.bank_account_id for item in rows(StatementItem)] == [second.id]


class Killed(BaseException):
    pass


@pytest.mark.parametrize(
    ("module", "step"), [(storing, "insert_rows"), (booking, "write")], ids=["storing", "matching"]
)
def test_the_next_matching_run_finishes_an_import_that_was_cut_short(world, monkeypatch, module, step):
    invoices = [world.invoice("10.00") for _ in range(5)]
    content = statement(world, *(Transfer("10.00", invoice.number) for invoice in invoices))
    real, calls = getattr(module, step), []

    def dying(*arguments):
        calls.append(real(*arguments))
        if module is booking or len(calls) == 2:
            raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(storing, "_ROWS_AT_ONCE", 2)
        patch.setattr(module, step, dying)
        import_statements(content, "file")
    assert (len(rows(StatementItem)), money_in_the_books()) == (2 if module is storing else 5, 0)

    assert json.loads(world.command("run", "matching", "--json").stdout)["settled"] == 5
    assert [fresh(invoice).status for invoice in invoices] == ["Paid"] * 5
    assert money_in_the_books() == 5000


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_overlapping_files_imported_at_the_same_time_book_each_item_once(world, monkeypatch):
    monkeypatch.setattr(storing, "_ROWS_AT_ONCE", 3)
    invoices = [world.invoice("10.00", customer=f"C-{n % 4}") for n in range(20)]
    transfers = [Transfer("10.00", invoice.number, reference=f"R{invoice.id}") for invoice in invoices]
    files = [
        statement(world, *transfers[:15]),
        statement(world, *transfers[5:], kind="054"),
        statement(world, *transfers, kind="052"),
    ]

    def work(content):
        with world.app.app_context():
            import_statements(content, "file")

    with ThreadPoolExecutor() as pool:
        list(pool.map(work, [*files, files[0]]))

    assert (len(rows(StatementItem)), money_in_the_books()) == (20, 20000)
    assert settlements() == {f"R{invoice.id}": {invoice.number: "10.00"} for invoice in invoices}


def test_an_entry_paid_between_decision_and_booking_is_not_paid_twice(world, monkeypatch):
    invoice = world.invoice("10.00")
    store_statements(statement(world, Transfer("10.00", invoice.number, invoice.account.name)), "file")
    real, meanwhile = booking.book, [invoice]

    def late(*arguments):
        if meanwhile:
            world.receive("10.00", meanwhile.pop())
        return real(*arguments)

    monkeypatch.setattr("shared.banking.matching.running.book", late)
    run_matching()

    assert [item.status for item in rows(StatementItem)] == [ItemStatus.ON_ACCOUNT]
    assert world.tasks() == ["surplus"]


def test_the_self_check_notices_an_item_whose_money_is_not_in_the_books(world):
    (item,) = receive(world, Transfer("10.00", "Hello"))

    for amount, problems in ((1100, 1), (1000, 0)):
        with transaction():
            db.session.execute(update(StatementItem).filter_by(id=item.id).values(amount=amount))
        assert len(check_books()) == problems
