"""Taking the XML out of a ZUGFeRD or Factur-X PDF."""

import io
import logging
from collections.abc import Iterator
from itertools import islice
from typing import Any

from shared.billing.documents import MAX_PDF_BYTES
from shared.billing.einvoices.nodes import MAX_XML_BYTES
from shared.core.errors import Refusal
from shared.core.i18n import _

STANDARD_NAMES = ("factur-x.xml", "zugferd-invoice.xml", "xrechnung.xml")
_MOST_XML_FILES = 5

# The library logs every flaw that it mends. What it cannot mend is reported to the user.
logging.getLogger("pypdf").setLevel(logging.CRITICAL)


def is_pdf(content: bytes) -> bool:
    return b"%PDF-" in content[:1024]


def embedded_xml(content: bytes) -> list[tuple[str, bytes]]:
    """Return the names and contents of the PDF's XML files, those with a standard name first."""
    import pypdf

    if len(content) > MAX_PDF_BYTES:
        raise Refusal(_("A PDF can have at most %(size)s MB.", size=MAX_PDF_BYTES // 2**20))
    damaged = Refusal(_("The PDF is damaged or cut off. Export it again."))
    if b"%%EOF" not in content.rstrip(b"\0")[-4096:]:
        raise damaged
    try:
        with pypdf.apply_configuration(zlib_maximum_output_length=MAX_XML_BYTES):
            reader = pypdf.PdfReader(io.BytesIO(content))
            # A PDF that only restricts printing or copying opens with the empty password.
            if reader.is_encrypted and not reader.decrypt(""):
                raise Refusal(_("The PDF is encrypted and needs a password. Export it without one."))
            files = {name: stream for name, stream in islice(_files(reader), 1000) if name.endswith(".xml")}
            names = sorted(files, key=lambda name: name not in STANDARD_NAMES)[:_MOST_XML_FILES]
            return [(name, files[name]()) for name in names]
    except Refusal:
        raise
    except pypdf.errors.LimitReachedError:
        raise Refusal(_("Unpacked, the file is larger than %(size)s MB.", size=MAX_XML_BYTES // 2**20)) from None
    except Exception as error:  # on a damaged file, the library raises errors of many kinds
        raise damaged from error


def _files(reader: Any) -> Iterator[tuple[str, Any]]:
    """Yield each embedded file's name with a function that unpacks it. A PDF lists its files in two places."""
    associated = reader.root_object["/AF"] if "/AF" in reader.root_object else []  # noqa: SIM401 - `get` resolves nothing
    for reference in associated if isinstance(associated, list) else [associated]:
        if isinstance(entry := reference.get_object(), dict) and "/F" in entry and "/EF" in entry:
            yield str(entry["/F"]).lower(), lambda entry=entry: entry["/EF"]["/F"].get_data()
    for file in reader.attachment_list:
        yield str(file.alternative_name or file.name).lower(), lambda file=file: file.content
