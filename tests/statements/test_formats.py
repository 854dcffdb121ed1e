"""CODA, CFONB 120, Norma 43 and OFX: how they are read, whose account they name, and that they book once."""

from datetime import date
from types import SimpleNamespace

import pytest

from shared.banking.statements.accounts import bank_account_of
from shared.banking.statements.contents import Contents, Format
from shared.banking.statements.importing import import_bank_file, import_statements
from shared.banking.statements.reading import read_statements
from shared.banking.statements.records import StatementItem
from shared.banking.statements.tables.questions import Question
from shared.core.db import db, transaction
from shared.core.errors import Refusal
from shared.ledger.entities import BankAccount
from tests.support import bank_formats as formats
from tests.support.bank_formats import BELGIAN, FRENCH, SPANISH
from tests.support.world import rows

DAY = date(2026, 3, 2)
TRANSFERS = [(12345, "Zoë Weiß & Co", "RE-1001"), (-250, "Poste", "Porto 7"), (12345, "Jan Berg", "RE-1002")]
WRITERS = [formats.coda, formats.cfonb, formats.norma43, formats.ofx]


@pytest.mark.parametrize("write", WRITERS)
def test_each_format_is_read_and_refused_when_cut_off(write):
    content = write(DAY, TRANSFERS)
    (statement,) = read_statements(content)

    assert (statement.currency, statement.warnings) == ("EUR", [])
    for line, (amount, name, text) in zip(statement.lines, TRANSFERS, strict=True):
        assert (line.amount, line.booking_date) == (amount, DAY)
        assert f"{line.name or ''} {line.remittance}".strip() == f"{name} {text}"
    with pytest.raises(Refusal, match="cut off"):
        read_statements(content[: content.index(b"RE-1002")])


@pytest.mark.parametrize("write", WRITERS[:3])
def test_records_need_neither_line_breaks_nor_padding(write):
    records = write(DAY, TRANSFERS).splitlines()
    for content in (b"".join(records), b"\n".join(record.rstrip() for record in records)):
        assert [line.amount for line in read_statements(content)[0].lines] == [12345, -250, 12345]


@pytest.mark.parametrize(("code", "reason"), [("20", "AM04"), ("14", "AC04"), ("76", None)])
def test_a_french_rejection_gives_its_sepa_reason(code, reason):
    opening, booking, closing = formats.cfonb(DAY, [(-500, "", "")]).decode().splitlines()

    (statement,) = read_statements(f"{opening}\n{booking[:40]}{code}{booking[42:]}\n{closing}".encode())

    assert [(x.is_return, x.return_reason, x.return_text) for x in statement.lines] == [(True, reason, f"CFONB {code}")]


def test_a_coda_sum_gives_its_details_once():
    movements = [
        *formats.coda_movement(1, DAY, 3000, "0", code="20150000", reference="BATCH-1"),
        *formats.coda_movement(1, DAY, 1000, "1101090933755493", "Jan", detail=1, code="60150000"),
        *formats.coda_movement(1, DAY, 2000, "1100RF18539007547034", "Eva", detail=2, code="60150000"),
        *formats.coda_movement(2, DAY, -500, "0Fees", code="38037000"),
        *formats.coda_movement(2, DAY, -500, "0Of which tax", detail=1, code="88037000"),
    ]

    (statement,) = read_statements(formats.coda_file(DAY, 2500, movements))

    assert [(x.amount, x.creditor_reference, x.batch_id) for x in statement.lines] == [
        (1000, "090933755493", "BATCH-1"),
        (2000, "RF18539007547034", "BATCH-1"),
        (-500, None, None),
    ]
    assert statement.warnings == []


@pytest.mark.parametrize(
    ("named", "iban"),
    [
        ("539007547034", BELGIAN),
        ("2004101005/0500013M026", FRENCH),
        ("0500013M026", FRENCH),
        ("21000418/0200051332", SPANISH),
        ("601613/31926819", "GB29NWBK60161331926819"),
        ("19-2000145399/0800", "CZ6508000000192000145399"),
        ("61109010140000071219812874", "PL61109010140000071219812874"),
    ],
)
def test_a_national_number_finds_its_iban_and_no_other(named, iban):
    ours = [
        SimpleNamespace(iban=one, currency="EUR", entity=SimpleNamespace(company="Acme"))
        for one in ("DE89370400440532013000", iban)
    ]

    assert bank_account_of(Contents(Format.OFX, named), ours).iban == iban
    with pytest.raises(Question, match="not set up"):
        bank_account_of(Contents(Format.OFX, named.replace("1", "8").replace("7", "6")), ours)


def add_accounts(world, *ibans):
    with transaction():
        db.session.add_all(BankAccount(entity_id=world.entity.id, iban=iban, currency="EUR") for iban in ibans)


def test_overlapping_files_book_once_across_formats(world):
    add_accounts(world, BELGIAN, FRENCH, SPANISH)
    for number, (write, iban) in enumerate(zip(WRITERS, (BELGIAN, FRENCH, SPANISH, FRENCH), strict=True)):
        day = date(2026, 1 + number, 2)
        files = [write(day, TRANSFERS[:1]), formats.camt053(iban, day, TRANSFERS[:2]), write(day, TRANSFERS)]
        files.append(formats.camt053(iban, day, TRANSFERS))

        for content, count in zip(files, (1, 2, 3, 3), strict=True):
            import_statements(content, "file")
            assert len(rows(StatementItem)) == 3 * number + count, write.__name__
    assert [item.twin_id for item in rows(StatementItem)] == [None] * 12


def test_a_mere_label_of_the_same_day_and_amount_is_not_settled_unasked(world):
    add_accounts(world, FRENCH)
    import_statements(formats.cfonb(DAY, [(12345, "", "")]), "label")

    import_statements(formats.camt053(FRENCH, DAY, TRANSFERS[:1]), "details")

    first, second = rows(StatementItem)
    assert second.twin_id == first.id


def test_the_account_chosen_for_a_number_is_remembered(world):
    first, second = (formats.ofx(DAY, [transfer], "<ACCTID>CARD-7") for transfer in TRANSFERS[:2])
    with pytest.raises(Question, match="CARD-7"):
        import_bank_file(first, "a.ofx")

    import_bank_file(first, "a.ofx", account=world.bank_account.iban)

    assert import_bank_file(second, "b.ofx").added == 1
