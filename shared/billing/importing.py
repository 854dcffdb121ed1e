"""Importing a file of invoices. The whole file is checked and compared with the books before anything is stored.

Storing then commits by the batch, so that buyers can pay meanwhile. Importing the file again finishes a run that was
broken off.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from sqlalchemy import select

from shared.billing.accounts import change_customers
from shared.billing.arrival_holds import mark_doubtful
from shared.billing.changes.applying import apply_changes
from shared.billing.changes.differences import StatedFields, compare_all, known_by_number, statement_of
from shared.billing.changes.list_agreement import note_agreement
from shared.billing.changes.missing import find_missing, hold_missing, release_listed
from shared.billing.changes.pending import hold_changes
from shared.billing.customer_numbers import find_real_numbers, give_real_numbers, renumbering_notes
from shared.billing.customers import compare_customers, number_customers
from shared.billing.documents import attach_pdf, checked_pdf, invoices_named
from shared.billing.file_contents import InvoiceFile, Omission, ReadInvoice
from shared.billing.import_history import ListAge, age_of, find_import, record_import
from shared.billing.import_report import ImportReport
from shared.billing.intake import NewInvoice, add_invoices, check_invoice
from shared.billing.invoice_files import read_invoice_files, remember_list_layout
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.billing.lists.fields import FIELDS
from shared.billing.lists.reading import read_invoices
from shared.collection.lost_payments import tie_waiting_payments
from shared.core.db import batches, db, exclusively, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import _
from shared.ledger.entities import BusinessEntity
from shared.ledger.holds import HoldReason
from shared.tables.reading import Options

__all__ = ["FIELDS", "ImportResult", "InvoiceImporter", "import_invoices", "read_invoices", "store_invoices"]

Progress = Callable[[int, int], None]

_BATCH = 2000
_CHANGES_AT_ONCE = 250
_ENDINGS = {Omission.CANCELED: "canceled", Omission.WRITTEN_OFF: "written_off"}


class InvoiceImporter:
    """One import of invoices. Creating it works out `report` and changes nothing; `store` then carries it out.

    With `update`, what differs on known invoices is applied. `complete` says that the file has every open invoice.
    `customers` answers which of several customers is meant; see `number_customers`.
    """

    def __init__(
        self,
        entity: BusinessEntity,
        file: InvoiceFile,
        *,
        name: str = "",
        digest: str = "",
        update: bool = False,
        complete: bool = False,
        customers: Mapping[str, str] | None = None,
    ) -> None:
        file.check()
        self.entity, self.name = entity, name
        self.report = report = ImportReport(file, update, warnings=[*file.warnings, *(d.message for d in file.doubts)])
        invoices = [read.invoice for read in file.invoices]
        self.digest = digest or hashlib.sha256(repr(invoices).encode()).hexdigest()
        self.newest_date = max((new.date for new in invoices), default=date.min)
        earlier = find_import(entity.id, self.digest)
        age = age_of(earlier, self.newest_date)

        self.listed = {new.number for new in invoices}
        ended = {row.number: _ENDINGS[row.reason] for row in file.left_out if row.reason in _ENDINGS}
        ended = {number: ending for number, ending in ended.items() if number not in self.listed}
        self.listed |= ended.keys()
        self.known = known = known_by_number(entity.id, self.listed)
        self.real_numbers = find_real_numbers(invoices, known)
        report.warnings += renumbering_notes(self.real_numbers)
        report.new_customers, report.questions = number_customers(invoices, known, customers)
        report.customers, self.completions, strangers = compare_customers(invoices, known, age)
        for new, known_name in strangers:
            message = _("Invoice %(number)s names “%(name)s”, but customer %(customer)s is “%(known)s”.")
            names = {"name": new.customer.name, "customer": new.customer.number, "known": known_name}
            report.warnings.append(message % {"number": new.number, **names})

        statements: dict[str, StatedFields] = {new.number: statement_of(new) for new in invoices if new.number in known}
        statements |= {number: {ending: True} for number, ending in ended.items() if number in known}
        self._compare(statements, age)
        self._prepare_new([read for read in file.invoices if read.invoice.number not in known])
        self._find_pdfs(invoices)
        if complete:
            report.missing = find_missing(entity.id, self.listed, earlier)

    @classmethod
    def of_files(
        cls, entity: BusinessEntity, files: Sequence[tuple[str, bytes]], options: Options | None = None, **choices: Any
    ) -> "InvoiceImporter":
        """Read files, each given as name and content, and work out their import."""
        return cls(entity, read_invoice_files(entity, files, options), **described(files), **choices)

    def _compare(self, statements: Mapping[str, StatedFields], age: ListAge) -> None:
        report = self.report
        report.known, self.agreeing = len(statements), []
        for found in compare_all(self.known, statements, age):
            known = found.known
            if found.differences:
                report.changed.append(found)
            elif found.behind:
                report.behind.append(found)
            if not found.differences and known.status is not InvoiceStatus.CANCELED:
                self.agreeing.append(found)
            is_applied = found.differences and report.is_applied(found)
            report.owed[known.currency] += found.outstanding if is_applied else int(known.outstanding or 0)

    def _prepare_new(self, reads: list[ReadInvoice]) -> None:
        report = self.report
        report.new = [read.invoice for read in reads]
        notes = [read for read in reads if read.preceding_number and read.invoice.amount < 0]
        credited: dict[str, tuple[str, str, int]] = {}
        if notes:
            stored = known_by_number(self.entity.id, {read.preceding_number or "" for read in notes})
            credited = {number: (k.customer_number, k.currency, k.amount) for number, k in stored.items()}
            credited |= {new.number: (new.customer.number, new.currency, new.amount) for new in report.new}
        for read in notes:
            customer, currency, amount = credited.get(read.preceding_number or "", ("", "", 0))
            if (customer, currency) == (read.invoice.customer.number, read.invoice.currency) and amount > 0:
                read.invoice.credited_number = read.preceding_number
        if notes:  # a credit note is stored after the invoice that it names
            report.new.sort(key=lambda new: new.credited_number is not None)
        for read in reads:
            new = read.invoice
            try:
                check_invoice(new)
            except Refusal as refusal:
                raise Refusal(f"{new.number}: {refusal}") from None
            if read.review and new.outstanding:
                new.arrival_hold = HoldReason(read.review.value)
            report.owed[new.currency] += new.outstanding
        report.duplicates = mark_doubtful(self.entity, report.new)

    def _find_pdfs(self, invoices: list[NewInvoice]) -> None:
        report, attachments = self.report, self.report.file.attachments
        changed = {found.known.number for found in report.applied}
        for new in invoices:
            known = self.known.get(new.number)
            lacks_it = known and not known.document_file_id and known.amount == new.amount
            if new.pdf and (lacks_it or new.number in changed):
                report.pdfs[new.number] = checked_pdf(new.pdf)
        new_invoices = {new.number: new for new in report.new} if attachments else {}
        numbers = invoices_named(self.entity.id, attachments, new_invoices) if attachments else {}
        for name, content in attachments.items():
            try:
                checked_pdf(content)
            except Refusal as refusal:
                raise Refusal(f"{name}.pdf: {refusal}") from None
            if name not in numbers:
                report.warnings.append(_("%(name)s.pdf is not attached: its name fits no single invoice.", name=name))
            elif numbers[name] in new_invoices:
                new_invoices[numbers[name]].pdf = content
            else:
                report.pdfs[numbers[name]] = content
        if attachments and not numbers and not invoices:
            raise Refusal(_("Nothing was imported: no PDF is named after an invoice, and none has e-invoice data."))

    def refuse_open_questions(self) -> None:
        if self.report.questions:
            raise Conflict("\n".join(map(str, self.report.questions)))

    def store(self, progress: Progress = lambda done, total: None) -> ImportReport:
        report, entity = self.report, self.entity
        self.refuse_open_questions()
        record = record_import(entity.id, self.name, self.digest, self.newest_date)
        age = age_of(record, self.newest_date)
        done, total = 0, len(report.changed) + len(report.new) + len(report.pdfs)
        change_customers([*self.completions, *(report.customers if report.update else ())], age)
        # Holds come first, so that no payment run takes these invoices while the rest is stored.
        hold_missing(record, [invoice.id for invoice in report.missing])
        changed, report.changed = report.changed, []
        for batch in batches(changed, _CHANGES_AT_ONCE):
            if report.update:
                batch = apply_changes({found.known.id: found.statement for found in batch}, age)
            else:
                hold_changes(batch, age)
            report.changed += [found for found in batch if found.differences]
            progress(done := done + len(batch), total)
        note_agreement(self.agreeing, report.file, age)
        release_listed(record, self.listed)
        planned, report.new = report.new, []
        give_real_numbers(self.real_numbers, planned)
        for new_batch in batches(planned, _BATCH):
            report.new += self._add(new_batch)
            progress(done := done + len(new_batch), total)
        tie_waiting_payments()
        report.known += len(planned) - len(report.new)
        for number, known in known_by_number(entity.id, report.pdfs).items():
            attach_pdf(known.id, report.pdfs[number])
            progress(done := done + 1, total)
        remember_list_layout(entity, report.file.layout)
        return report

    def _add(self, invoices: list[NewInvoice]) -> list[NewInvoice]:
        with transaction():
            exclusively("invoice numbers")
            # Another import may have stored some of them since they were compared.
            taken = select(Invoice.number).filter_by(entity_id=self.entity.id)
            numbers = set(db.session.scalars(taken.where(Invoice.number.in_([new.number for new in invoices]))))
            invoices = [new for new in invoices if new.number not in numbers]
            add_invoices(self.entity, invoices, generated=self.report.new_customers)
        return invoices


def described(files: Sequence[tuple[str, bytes]]) -> dict[str, Any]:
    """Return the name and the digest under which the import of these files is recorded."""
    digests = sorted(hashlib.sha256(content).digest() for _name, content in files)
    name = ", ".join(name for name, _content in files[:3]) + (", …" if len(files) > 3 else "")
    return {"name": name[:255], "digest": hashlib.sha256(b"".join(digests)).hexdigest()}


@dataclass
class ImportResult:
    """The short form of an ImportReport."""

    added: int = 0
    known: int = 0
    conflicts: list[str] = field(default_factory=list)  # known numbers that differ; they are left as they were
    totals: dict[str, int] = field(default_factory=dict)  # of what was added, by currency


def import_invoices(
    content: bytes,
    entity: BusinessEntity,
    options: Options | None = None,
    *,
    dry_run: bool = False,
    progress: Progress = lambda done, total: None,
) -> ImportResult:
    """Add the invoices of a file that are new. InvoiceImporter can also update the known ones."""
    return _result(InvoiceImporter.of_files(entity, [("", content)], options), dry_run, progress)


def store_invoices(
    invoices: list[NewInvoice],
    entity: BusinessEntity,
    *,
    dry_run: bool = False,
    progress: Progress = lambda done, total: None,
) -> ImportResult:
    """Add those of the invoices that are new."""
    return _result(InvoiceImporter(entity, InvoiceFile([ReadInvoice(new) for new in invoices])), dry_run, progress)


def _result(importer: InvoiceImporter, dry_run: bool, progress: Progress) -> ImportResult:
    report = importer.report if dry_run else importer.store(progress)
    return ImportResult(len(report.new), report.known - len(report.conflicts), report.conflicts, report.totals)
