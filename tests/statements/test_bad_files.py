"""Files that no bank sends get a plain refusal within 2 GB of memory, and block nothing."""

import io
import resource
import zipfile
from datetime import date

import pytest
import xlsxwriter

from sandbox.transfers import Transfer, camt
from shared.banking.statements import storing
from shared.banking.statements.importing import import_statements
from shared.banking.statements.reading import pack, read_statements
from shared.banking.statements.records import Statement, StatementItem
from shared.core.errors import Refusal
from shared.core.limits import MAX_TEXT_BYTES
from tests.support.statements import statement, zipped
from tests.support.world import fresh, rows

IBAN, DAY = "DE89370400440532013000", date(2026, 3, 2)
GOOD = camt(IBAN, DAY, [Transfer("12.50", "TEXT", "NAME", end_to_end_id="E2E", reference="REF")], opening=None)


def stray_cell(address):
    with xlsxwriter.Workbook(content := io.BytesIO()) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, ["Date", "Amount"])
        sheet.write(address, "x")
    return content.getvalue()


ODS = (
    '<table:table><table:table-row table:number-rows-repeated="5999"/><table:table-row>'
    '<table:table-cell table:number-columns-repeated="16383"/><table:table-cell office:value-type="string"/>'
)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (GOOD.replace(b"2026-03-02", b"9999-12-31"), "9999-12-31 cannot be right"),
        (GOOD.replace(b"2026-03-02", b"0001-01-01"), "0001-01-01 cannot be right"),
        (GOOD.replace(b">E2E<", b">%s<" % (b"7" * 10_000)), "End-to-end id” has 10000 characters"),
        (GOOD.replace(b">REF<", b">%s<" % (b"7" * 10_000)), "Bank reference” has 10000"),
        (GOOD.replace(b">NAME<", b">%s<" % (b"N" * 10_000)), "Other party” has 10000"),
        (GOOD.replace(b">TEXT<", b">%s<" % (b"T" * 100_000)), "Remittance text” has 100000"),
        (GOOD.replace(b"12.50", b"1e30"), "too large"),
        (b"Date;Amount;Text\n2026-03-02;1.00;" + b"x" * 200_000, "far too long"),
        (b"Date;Amount\n2026-03-02;1.00" + b";" * 5000, "more than 1000 columns"),
        (stray_cell("A1048576"), "cell B1048576"),
        (zipped(mimetype="application/vnd.oasis.opendocument.spreadsheet", **{"content.xml": ODS}), "cell XFD6000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_right_is_refused(content, cause):
    with pytest.raises(Refusal, match=cause):
        read_statements(content)


def within_2_gb():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30, 2 * 2**30))


def test_huge_files_are_refused_within_2_gb_and_the_next_file_works(world, tmp_path):
    (tmp_path / "stray.xlsx").write_bytes(stray_cell("XFD6000"))
    (tmp_path / "long.csv").write_bytes(b"Date;Amount\n" + b"2026-03-02;1.00\n" * (MAX_TEXT_BYTES // 16))
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as archive:
        archive.writestr("statement.xml", b"<a/>")
        archive.filelist[0].file_size = 1000 * 2**20
    causes = {"stray.xlsx": "cell XFD6000", "long.csv": "larger than 64 MB", "packed.zip": "larger than 256 MB"}

    for name, cause in causes.items():
        process = world.spawn("import", "statement", tmp_path / name, preexec_fn=within_2_gb)
        said = process.communicate()[1]
        assert (process.returncode, cause in said, "Traceback" in said) == (1, True, False), said
    assert import_statements(statement(world, Transfer("1.00", "Good")), "good.xml").added == 1


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_a_stored_statement_that_fails_is_set_aside_and_blocks_no_other(world):
    """Release 1.0.0 stored a statement before it stumbled over its date or its id."""
    invoice = world.invoice("10.00")
    for good, bad in ((b"2026-03-02", b"9999-12-31"), (b">E2E<", b">%s<" % (b"7" * 10_000))):
        (contents,) = read_statements(GOOD.replace(b"TEXT", bad[:3].strip(b">")))
        storing.accept(pack(GOOD.replace(good, bad)), "bad.xml", [contents], [world.bank_account], None)

    import_statements(statement(world, Transfer("10.00", invoice.number), opening=None), "good.xml")

    assert fresh(invoice).status == "Paid"
    assert world.tasks() == ["statement_set_aside"] * 2
    assert "Set aside" in world.staff("viewer").get("/office/statements").text


def test_a_statement_that_was_set_aside_is_taken_up_when_it_comes_again(world, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storing, "insert_rows", lambda *_arguments: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            import_statements(GOOD, "a.xml")
        assert world.command("run", "matching").exit_code == 0
    assert (world.tasks(), rows(StatementItem)) == (["statement_set_aside"], [])

    assert import_statements(GOOD, "a.xml").added == 1

    assert ("statement_set_aside" in world.tasks(), [s.set_aside_at for s in rows(Statement)]) == (False, [None])
