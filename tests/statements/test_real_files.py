"""Banks' own files, read in place from ../shared/samples."""

import json
from decimal import Decimal
from random import Random

import pytest

from shared.banking.statements.importing import import_statements
from shared.banking.statements.reading import read_statements
from shared.banking.statements.records import StatementItem
from shared.core.db import db, transaction
from shared.core.errors import Refusal
from shared.ledger.entities import BankAccount
from tests.support.needs import shared_file
from tests.support.world import rows


def sample(name):
    return shared_file(f"samples/{name}").read_bytes()


def items_of(name):
    return [item for statement in read_statements(sample(name)) for item in statement.as_dict()["items"]]


def add_accounts(world, *names):
    """Past the form, because many samples have an IBAN that fails its check."""
    accounts = {s.account: s.currency for name in names for s in read_statements(sample(name))}
    accounts.pop(world.bank_account.iban, None)
    with transaction():
        db.session.add_all(
            BankAccount(entity_id=world.entity.id, iban=iban, currency=currency or "EUR")
            for iban, currency in accounts.items()
        )


def number(text):
    return text and Decimal(text)


def test_the_totals_are_the_expected_ones(world):
    for name, expected in json.loads(sample("expected.json"))["files"].items():
        result = world.command("import", "statement", shared_file(f"samples/{name}"), "--dry-run", "--json")
        for read, wanted in zip(json.loads(result.stdout)["statements"], expected["statements"], strict=True):
            found = [
                read["account"],
                read["currency"],
                number(read["opening_balance"]),
                number(read["closing_balance"]),
            ]
            assert found == [
                wanted["account"],
                wanted["currency"],
                number(wanted["opening"]),
                number(wanted["closing"]),
            ]
            assert read["bookings"] == wanted["entries"], name
            assert sum(Decimal(item["amount"]) for item in read["items"]) == Decimal(wanted["sum"]), name
            assert any("does not add up" in warning for warning in read["warnings"]) == (wanted["balanced"] is False)
    assert rows(StatementItem) == []


def test_every_file_is_imported_and_a_second_time_adds_nothing(world):
    folders = ("camt052", "camt053", "camt054", "mt940", "bank-csv")
    names = [
        f"{folder}/{path.name}" for folder in folders for path in sorted(shared_file(f"samples/{folder}").iterdir())
    ]
    add_accounts(world, *names)

    first = [import_statements(sample(name), name) for name in names]
    count = len(rows(StatementItem))

    assert len(names) > 40
    assert sum(result.added for result in first) >= count > 200
    assert [import_statements(sample(name), name).added for name in names] == [0] * len(names)
    assert len(rows(StatementItem)) == count


@pytest.mark.parametrize(
    ("name", "amounts"),
    [
        ("camt052/ch-v06-pending.xml", []),
        ("camt054/ch-v08-batch.xml", ["-200000.00"]),
        ("camt054/de-v02-empty-amount.xml", ["587.82"]),
        ("camt054/ch-postfinance-v04-direct-debit.xml", ["1.50", "3.00"]),
        ("camt053/nl-v02-batch-return.xml", ["-754.25", "-564.05", "-100.00", "1405.31"]),
        ("bank-csv/de-commerzbank.csv", ["-10.70", "-12.34", "-10.70", "-10.00", "-30.00"]),
        ("bank-csv/de-sparkasse-camt.csv", ["-5.95", "-12.85", "-29.99", "67.50", "119.00", "158.90", "35.90"]),
    ],
)
def test_only_booked_money_becomes_items(name, amounts):
    assert [item["amount"] for item in items_of(name)] == amounts


def test_a_damaged_file_is_read_or_refused_and_never_crashes():
    random, refused = Random(1), 0
    names = [
        "camt053/nl-v02-batch-return.xml",
        "camt053/nl-v02-statements.zip",
        "camt052/de-v02-returned-debit-fees.xml",
    ]
    names += ["mt940/nl-rabobank.sta", "mt940/de-february-30.sta", "bank-csv/de-sparkasse-camt.csv"]
    for content in map(sample, names):
        for _ in range(60):
            place = random.randrange(len(content))
            filler = random.choice((b"", b"9" * 30, b"-", b"x", b"\n", b"\xff", b"\0", b","))
            try:
                read_statements(content[:place] + filler + content[place + random.choice((0, 1, 5, 99_999)) :])
            except Refusal:
                refused += 1

    assert refused > 100


def test_a_fee_inside_the_amount_is_taken_out_and_one_outside_is_not():
    (inside,) = items_of("camt052/de-v02-returned-debit-fees.xml")
    outside = items_of("camt054/ch-postfinance-v04-returns-charges.xml")[3]

    fields = ("amount", "effective_amount", "charges", "return_reason", "name")
    assert [inside[name] for name in fields] == ["-53.00", "50.00", "3.00", "MS03", "Sven Schuldner"]
    assert [outside[name] for name in fields] == ["-6.00", None, "0.70", "MD06", "Bernasconi Maria"]


def test_mt940_subfields_are_joined_in_the_middle_of_words():
    first = items_of("mt940/de-sepa-returns.sta")[0]

    assert (first["end_to_end_id"], first["is_return"], first["return_reason"]) == ("TFNR 40005 00005", True, "MS03")
    assert first["return_text"] == "Grund nicht spezifiziert Reject aus SEPA-Ueberweisungsauftrag"


@pytest.mark.parametrize("order", [1, -1])
def test_the_returns_in_both_statement_and_notification_count_once(world, order):
    names = ["camt053/ch-postfinance-v04-returns-charges.xml", "camt054/ch-postfinance-v04-returns-charges.xml"]
    add_accounts(world, *names)

    for name in names[::order]:
        import_statements(sample(name), name)

    assert len(rows(StatementItem)) == 32
    assert sum(item.amount for item in rows(StatementItem)) == 53761


def test_equal_bookings_on_two_pages_are_all_kept(world):
    add_accounts(world, "mt940/de-non-swift-fields.sta")

    assert import_statements(sample("mt940/de-non-swift-fields.sta"), "pages.sta").added == 9
