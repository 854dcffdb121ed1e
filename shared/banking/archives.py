"""Unpacking a bank's delivery, which is either a single file or a zip of several."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.limits import MAX_FILES_IN_ZIP, MAX_UNPACKED_BYTES

# These members of a zip are skipped: folders, hidden and macOS files, and the PDF copy that some banks enclose.
_ASIDE = re.compile(r"/$|(^|/)(\.[^/]+$|__MACOSX/)|\.pdf$", re.IGNORECASE)


def files_in(content: bytes, most: int = -1) -> Iterator[bytes]:
    """Yield the files of a zip, or the file itself if it is no zip. With `most`, yield only so many bytes of each."""
    if is_zip(content):
        yield from (member for _name, member in members_of(content, most))
    else:
        yield content if most < 0 else content[:most]


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def members_of(content: bytes, most: int = -1) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of each file in a zip, in the order of their names."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not _ASIDE.search(member.filename)]
            if len(members) > MAX_FILES_IN_ZIP:
                raise Refusal(_("The zip file holds more than %(count)s files. Split it.", count=MAX_FILES_IN_ZIP))
            if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
                raise Refusal(_("Unpacked, the file is larger than %(size)s MB.", size=MAX_UNPACKED_BYTES // 2**20))
            for member in sorted(members, key=lambda member: member.filename):
                with archive.open(member) as file:
                    yield member.filename, file.read(member.file_size if most < 0 else most)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError):
        raise Refusal(_("The zip file cannot be read. It may be cut off or protected by a password.")) from None
