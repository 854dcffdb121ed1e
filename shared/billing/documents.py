"""An invoice's PDF, which the buyer opens from the payment page."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

from sqlalchemy import select

from shared.billing.invoices import Invoice
from shared.billing.numbers import numbers_in, spelled
from shared.core.audit import Action
from shared.core.db import db, get, transaction
from shared.core.errors import Refusal
from shared.core.files import StoredFile, store_file
from shared.core.i18n import N_, _

MAX_PDF_BYTES = 20 * 2**20

ATTACHED = Action("invoice.document_attached", N_("PDF attached"))


def checked_pdf(content: bytes) -> bytes:
    if len(content) > MAX_PDF_BYTES:
        raise Refusal(_("A PDF can have at most %(size)s MB.", size=MAX_PDF_BYTES // 2**20))
    if b"%PDF-" not in content[:1024]:
        raise Refusal(_("This file is not a PDF."))
    return content


def attach_pdf(invoice_id: int, content: bytes) -> None:
    """Give the invoice this PDF, in place of any that it had."""
    checked_pdf(content)
    with transaction():
        invoice = get(Invoice, invoice_id, lock=True)
        name = re.sub(r"[^\w.-]+", "-", invoice.number, flags=re.ASCII).strip("-.") or "invoice"
        invoice.document_file_id = store_file(f"{name}.pdf", content, "invoice document", "application/pdf").id
        ATTACHED.record(invoice)


def invoices_named(entity_id: int, file_names: Iterable[str], new_numbers: Iterable[str] = ()) -> dict[str, str]:
    """Match file names to invoices, and return each file's invoice number by the file's name.

    "RE-2026-7" and "Invoice_RE_2026_7" both name RE/2026/7. A PDF on the wrong invoice would show one customer
    another's data. So a number of digits alone counts only if the name has no other digits. A name that fits several
    invoices, or an invoice that several names fit, is left out.
    """
    numbers = {*db.session.scalars(select(Invoice.number).filter_by(entity_id=entity_id)), *new_numbers}
    by_spelling = defaultdict(list)
    for number in numbers:
        by_spelling[spelled(number)].append(number)
    found = {}
    for name in file_names:
        digits = re.sub(r"\D", "", name)
        keys = [key for key in numbers_in(name) if key in by_spelling and (key == digits or not key.isdigit())]
        keys = [key for key in keys if not any(key in other and key != other for other in keys)]
        fitting = [name] if name in numbers else [number for key in keys for number in by_spelling[key]]
        if len(fitting) == 1:
            found[name] = fitting[0]
    counts = Counter(found.values())
    return {name: number for name, number in found.items() if counts[number] == 1 or name == number}


def pdf_of(invoice_id: int) -> StoredFile | None:
    attached = select(StoredFile).join(Invoice, Invoice.document_file_id == StoredFile.id)
    return db.session.scalar(attached.where(Invoice.id == invoice_id))
