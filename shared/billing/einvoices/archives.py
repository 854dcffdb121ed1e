"""Unpacking a zip of invoices, within limits."""

import io
import zipfile
import zlib
from collections.abc import Iterator

from shared.billing.einvoices.nodes import MAX_XML_BYTES
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.limits import MAX_FILES_IN_ZIP, MAX_UNPACKED_BYTES

_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)


def is_archive(name: str, content: bytes) -> bool:
    """Tell whether the file is a zip and not a workbook. If it is damaged, its name decides."""
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return False
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return not _WORKBOOK_PARTS.intersection(archive.namelist())
    except _DAMAGE:
        return name.lower().endswith(".zip")


def unpack(content: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield each file's path and content, without the files that operating systems add."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not _is_clutter(member)]
            _check(members)
            for member in members:
                with archive.open(member) as file:
                    yield member.filename, file.read(member.file_size + 1)
    except _DAMAGE:
        raise Refusal(_("The zip is damaged or cut off. Pack it again.")) from None


def _is_clutter(member: zipfile.ZipInfo) -> bool:
    folder, _slash, name = member.filename.rpartition("/")
    return not name or name.startswith(".") or "__MACOSX" in folder or name.lower() in ("thumbs.db", "desktop.ini")


def _check(members: list[zipfile.ZipInfo]) -> None:
    if len(members) > MAX_FILES_IN_ZIP:
        raise Refusal(_("The zip has more than %(count)s files. Split it.", count=MAX_FILES_IN_ZIP))
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise Refusal(_("Unpacked, the file is larger than %(size)s MB.", size=MAX_UNPACKED_BYTES // 2**20))
    for member in members:
        if member.flag_bits & 1:
            raise Refusal(_("The zip is protected by a password. Pack it without one."))
        # Only these two methods can be unpacked piece by piece, which is needed to stop at a file's stated size.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Refusal(_("The zip uses an unusual compression. Pack it with the standard method, Deflate."))
        if member.file_size > MAX_XML_BYTES:
            message = _("“%(name)s” in the zip is larger than %(size)s MB.")
            raise Refusal(message % {"name": member.filename, "size": MAX_XML_BYTES // 2**20})
