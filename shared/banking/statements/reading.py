"""Reading a bank's file. Its format is told from its content, never from its name."""

import codecs
import gzip
import io
import re
from collections.abc import Callable
from contextlib import suppress
from typing import IO, NamedTuple, cast

from lxml import etree

from shared.banking.archives import is_zip, members_of
from shared.banking.statements.camt import read_camt
from shared.banking.statements.cfonb import is_cfonb, read_cfonb
from shared.banking.statements.coda import is_coda, read_coda
from shared.banking.statements.contents import Contents
from shared.banking.statements.mt940 import is_mt940, read_mt940
from shared.banking.statements.norma43 import is_norma43, read_norma43
from shared.banking.statements.ofx import is_ofx, read_ofx
from shared.banking.statements.plausibility import checked, refuse_too_many
from shared.banking.statements.tables.body import not_a_statement
from shared.banking.statements.tables.questions import Question
from shared.banking.statements.tables.reading import FindAccount, read_bank_table
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.limits import MAX_TEXT_BYTES, MAX_UPLOAD_BYTES
from shared.tables.decoding import decode
from shared.tables.reading import Options

_HEAD = 4096
_LARGEST_FOREIGN_XML = 2**22


class Reader(NamedTuple):
    """One format of statements. To add a format, write these two functions and list them in `READERS`."""

    recognises: Callable[[str], bool]  # is given the first 4 kB of a file, as Latin-1
    read: Callable[[bytes, Options], list[Contents]]  # returns all statements of the file, or raises a Refusal


def _of_text(read: Callable[[str], list[Contents]]) -> Callable[[bytes, Options], list[Contents]]:
    return lambda content, options: read(decode(content, options.encoding))


def _is_xml(head: str) -> bool:
    return head.lstrip().startswith("<")


# The first reader that recognises a file reads it. A file that none recognises may be a table.
READERS = (
    Reader(is_ofx, _of_text(read_ofx)),
    Reader(_is_xml, lambda content, _options: _read_xml(content)),
    Reader(is_mt940, _of_text(read_mt940)),
    Reader(is_coda, _of_text(read_coda)),
    Reader(is_cfonb, _of_text(read_cfonb)),
    Reader(is_norma43, _of_text(read_norma43)),
)


def read_statements(
    content: bytes, options: Options | None = None, find_account: FindAccount | None = None
) -> list[Contents]:
    """Return all statements of a file, or refuse it. `options` and `find_account` decide what a table leaves open."""
    options = options or Options()
    refuse_larger(len(content))
    if not is_zip(content):
        return checked(_read(content, options, find_account))
    if _is_workbook(content):
        return checked(read_bank_table(content, options, find_account))
    return _read_archive(content, options, find_account)


def refuse_larger(size: int) -> None:
    if size > MAX_UPLOAD_BYTES:
        raise Refusal(_("The file is larger than %(size)s MB.", size=MAX_UPLOAD_BYTES // 2**20))


def pack(content: bytes) -> bytes:
    return gzip.compress(content, compresslevel=1, mtime=0)


def read_packed(
    packed: bytes, options: Options | None = None, find_account: FindAccount | None = None
) -> list[Contents]:
    """Return all statements of a file from `pack`. A large camt file is streamed, and is never whole in memory."""
    with suppress(etree.XMLSyntaxError), gzip.open(io.BytesIO(packed)) as stream:
        head = stream.read(_HEAD)
        if head.removeprefix(codecs.BOM_UTF8).startswith(b"<") and b"BkToCstmr" in head:
            stream.seek(0)
            return checked(read_camt(cast(IO[bytes], stream)))
    with gzip.open(io.BytesIO(packed)) as stream:
        content = b"".join(stream.read(2**24) for _piece in range(MAX_UPLOAD_BYTES // 2**24 + 1))
    return read_statements(content, options, find_account)


def is_table(content: bytes) -> bool:
    """Tell whether the file would be read as one table, whose columns a user can assign."""
    if is_zip(content):
        return _is_workbook(content)
    return not any(reader.recognises(_head(content)) for reader in READERS)


def _head(content: bytes) -> str:
    # Without its zero bytes and its mark, the start of a text in UTF-16 reads like any other.
    return content[:_HEAD].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")


def _is_workbook(content: bytes) -> bool:
    return any(name in ("[Content_Types].xml", "mimetype") for name, _start in members_of(content, 0))


def _read_archive(content: bytes, options: Options, find_account: FindAccount | None) -> list[Contents]:
    statements: list[Contents] = []
    for name, member in members_of(content):
        try:
            if is_zip(member):
                raise Refusal(_("A zip file inside a zip file is not read. Unpack it first."))
            statements += checked(_read(member, options, find_account))
        except Question as question:
            raise Question(f"{name}: {question}", question.keys, question.choices) from None
        except Refusal as refusal:
            raise Refusal(f"{name}: {refusal}") from None
        refuse_too_many(statements)
    if not statements:
        raise Refusal(_("The zip file holds no statement."))
    return statements


def _read(content: bytes, options: Options, find_account: FindAccount | None) -> list[Contents]:
    if not content or content.isspace():
        raise Refusal(_("The file is empty."))
    if content.startswith(b"%PDF"):
        raise Refusal(_("A PDF cannot be imported. Download the statement as camt.053, MT940 or CSV."))
    if content.startswith(b"\xd0\xcf\x11\xe0"):  # the old XLS
        return read_bank_table(content, options, find_account)
    head = _head(content)
    if reader := next((reader for reader in READERS if reader.recognises(head)), None):
        return reader.read(content, options)
    if re.search(r"[\x01-\x08\x0e-\x19]", head) and not content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise not_a_statement()
    return read_bank_table(content, options, find_account)


def _read_xml(content: bytes) -> list[Contents]:
    is_camt = b"BkToCstmr" in content[: 16 * _HEAD].replace(b"\0", b"")
    if not is_camt and len(content) > _LARGEST_FOREIGN_XML:  # only camt is streamed; other XML would fill the memory
        raise not_a_statement()
    try:
        try:
            return read_camt(io.BytesIO(content))
        except etree.XMLSyntaxError:
            if len(content) > MAX_TEXT_BYTES:
                raise
            # A program that saves the file anew often leaves the declared encoding as it was.
            return read_camt(io.BytesIO(decode(content).strip(" \t\r\n\0\x1a").encode()), "utf-8")
    except etree.XMLSyntaxError as error:
        if is_camt and not re.search(rb"</(\w+:)?(Document|BkToCstmr\w+)>\s*$", content[-200:].replace(b"\0", b"")):
            message = _("The file is cut off or damaged at line %(line)s. Fetch it from the bank again.")
            raise Refusal(message % {"line": error.lineno}) from None
        raise Refusal(_("The file is not well-formed XML: %(cause)s", cause=error.msg)) from None
