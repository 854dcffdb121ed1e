"""What is beyond the stated limits is refused with its cause."""

import io
import zipfile

import pytest

from shared.banking.statements.reading import read_statements
from shared.billing.importing import FIELDS
from shared.core.errors import Refusal
from shared.core.limits import MAX_ROWS, MAX_UNPACKED_BYTES, MAX_UPLOAD_BYTES
from shared.tables.reading import read_table
from tests.support.statements import zipped


def claiming_too_much(name):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(name, b"<a/>")
        archive.filelist[0].file_size = MAX_UNPACKED_BYTES + 1
    return packed.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (claiming_too_much("statement.xml"), "Unpacked, the file is larger than 256 MB"),
        (zipped(inner=zipped(statement="<a/>")), "inside a zip file"),
        (b"<Document>" + b"<a>" * 300 + b"</a>" * 300 + b"</Document>", "depth"),
    ],
    ids=["unpacked", "zips", "levels"],
)
def test_statements(content, cause):
    with pytest.raises(Refusal, match=cause):
        read_statements(content)


def test_tables():
    with pytest.raises(Refusal, match="larger than 256 MB"):
        read_table(claiming_too_much("xl/worksheets/sheet1.xml"), FIELDS)
    with pytest.raises(Refusal, match="more than 250000 rows"):
        list(read_table(b"number,amount\n" + b"1,1\n" * (MAX_ROWS + 100), FIELDS).records([]))


def test_uploads(world):
    too_large = {"CONTENT_LENGTH": str(MAX_UPLOAD_BYTES + 1), "CONTENT_TYPE": "multipart/form-data; boundary=x"}
    response = world.staff().post("/office/invoices/import", environ_overrides=too_large)
    assert (response.status_code, "larger than 256 MB" in response.text) == (413, True)
