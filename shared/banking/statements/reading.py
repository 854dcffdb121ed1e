"""Reading a bank's file. Its kind is told from the content, never from its name."""

import codecs
import gzip
import io
import re
from contextlib import suppress
from typing import IO, cast

from lxml import etree

from shared.banking.archives import is_zip, members_of
from shared.banking.statements.camt import read_camt
from shared.banking.statements.contents import Contents
from shared.banking.statements.exports import read_export
from shared.banking.statements.mt940 import is_mt940, read_mt940
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.tables.decoding import decode
from shared.tables.reading import Options

_HEAD = 4096


def read_statements(content: bytes, options: Options | None = None) -> list[Contents]:
    """All statements of the file, or a refusal. `options` decide what a table leaves open."""
    options = options or Options()
    if not is_zip(content):
        return _read(content, options)
    is_workbook = any(name in ("[Content_Types].xml", "mimetype") for name, _start in members_of(content, 0))
    return read_export(content, options) if is_workbook else _read_archive(content, options)


def pack(content: bytes) -> bytes:
    return gzip.compress(content, compresslevel=1, mtime=0)


def read_packed(packed: bytes, options: Options | None = None) -> list[Contents]:
    """The same for a file from `pack`. A large camt file is then never whole in memory beside what it says."""
    with suppress(etree.XMLSyntaxError), gzip.open(io.BytesIO(packed)) as stream:
        if stream.peek(8).removeprefix(codecs.BOM_UTF8).startswith(b"<"):
            return read_camt(cast(IO[bytes], stream))
    return read_statements(gzip.decompress(packed), options)


def _read_archive(content: bytes, options: Options) -> list[Contents]:
    statements = []
    for name, member in members_of(content):
        try:
            if is_zip(member):
                raise Refusal(_("A zip file inside a zip file is not read. Unpack it first."))
            statements += _read(member, options)
        except Refusal as refusal:
            raise Refusal(f"{name}: {refusal}") from None
    if not statements:
        raise Refusal(_("The zip file holds no statement."))
    return statements


def _read(content: bytes, options: Options) -> list[Contents]:
    if not content or content.isspace():
        raise Refusal(_("The file is empty."))
    if content.startswith(b"%PDF"):
        raise Refusal(_("A PDF cannot be imported. Download the statement as camt.053, MT940 or CSV."))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return read_export(content, options)
    # Without its zero bytes and its mark, the start of a text in UTF-16 reads like any other.
    head = content[:_HEAD].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    if head.lstrip().startswith("<"):
        return _read_xml(content)
    if is_mt940(head):
        return read_mt940(decode(content, options.encoding))
    if re.search(r"[\x01-\x08\x0e-\x19]", head) and not content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise Refusal(_("This is no bank statement: it is not camt, not MT940 and not a table."))
    return read_export(content, options)


def _read_xml(content: bytes) -> list[Contents]:
    try:
        try:
            return read_camt(io.BytesIO(content))
        except etree.XMLSyntaxError:
            # A program that saves the file anew often leaves the declared encoding as it was.
            return read_camt(io.BytesIO(decode(content).strip(" \t\r\n\0\x1a").encode()), "utf-8")
    except etree.XMLSyntaxError as error:
        if not re.search(rb"</(\w+:)?(Document|BkToCstmr\w+)>\s*$", content[-200:].replace(b"\0", b"")) and (
            b"BkToCstmr" in content[:_HEAD].replace(b"\0", b"")
        ):
            message = _("The file is cut off or damaged at line %(line)s. Fetch it from the bank again.")
            raise Refusal(message % {"line": error.lineno}) from None
        raise Refusal(_("The file is not well-formed XML: %(cause)s", cause=error.msg)) from None
