"""Reading files of invoices, whatever their kind. Nothing is stored here."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from shared.billing.einvoices.archives import is_archive, unpack
from shared.billing.einvoices.conversion import to_invoice
from shared.billing.einvoices.documents import Document
from shared.billing.einvoices.parties import check_seller
from shared.billing.einvoices.reading import ForeignXml, is_einvoice, read_documents
from shared.billing.file_contents import InvoiceFile, Layout, ReadInvoice
from shared.billing.lists.fields import FIELDS
from shared.billing.lists.reading import read_list
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.ledger.entities import BusinessEntity, all_entities
from shared.tables.reading import Options, Problem, read_table
from shared.tables.remembered import remember_layout, remembered_layouts

_LAYOUT_KIND = "invoices"
_LIST_ENDINGS = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
_INVOICE_ENDINGS = (".xml", ".pdf", ".p7m")


def read_invoice_file(entity: BusinessEntity, name: str, data: bytes, options: Options | None = None) -> InvoiceFile:
    """Read a list, an e-invoice or a zip. The content decides which it is, not the name.

    A file that cannot be opened at all raises Refusal. All other faults are in the result; see `InvoiceFile.check`.
    """
    if is_archive(name, data):
        return _Bundle(entity, options).read([(name, data)])
    if not is_einvoice(data):
        return _read_list(entity, data, options)
    documents, pdf = read_documents(data)
    if not documents:
        raise Refusal(
            _(
                "This PDF has no e-invoice XML inside (ZUGFeRD or Factur-X). To attach it to an invoice, name it "
                "by the invoice number and put it in a zip."
            )
        )
    bundle = _Bundle(entity, options)
    bundle.add_documents(name, documents, pdf)
    return bundle.finish()


def read_invoice_files(
    entity: BusinessEntity, files: Sequence[tuple[str, bytes]], options: Options | None = None
) -> InvoiceFile:
    """Read files that were uploaded together, each given as name and content. Several count as one zip."""
    return read_invoice_file(entity, *files[0], options) if len(files) == 1 else _Bundle(entity, options).read(files)


def remember_list_layout(entity: BusinessEntity, layout: Layout | None) -> None:
    """Keep what the user said about a list, for the next one with the same headings. Call it on a real import."""
    if layout:
        remember_layout(_LAYOUT_KIND, entity.id, layout.headings, layout.options)


def _read_list(entity: BusinessEntity, data: bytes, options: Options | None) -> InvoiceFile:
    return read_list(read_table(data, FIELDS, options, remembered_layouts(_LAYOUT_KIND, entity.id)), entity)


def _unpacked(files: Iterable[tuple[str, bytes]]) -> Iterator[tuple[str, bytes]]:
    for name, data in files:
        yield from unpack(data) if is_archive(name, data) else [(name, data)]


def _stem(path: str) -> str:
    name = path.replace("\\", "/").rpartition("/")[2]
    while name.lower().endswith(_INVOICE_ENDINGS):
        name = name[:-4]
    return name


class _Bundle:
    """Several files that are imported as one: e-invoices or one list, and plain PDFs."""

    def __init__(self, entity: BusinessEntity, options: Options | None) -> None:
        self._entity, self._options, self._entities = entity, options, all_entities()
        self._contents = InvoiceFile()
        self._invoices: dict[str, ReadInvoice] = {}
        self._lists: list[bytes] = []
        self._passed_over: list[str] = []

    def read(self, files: Iterable[tuple[str, bytes]]) -> InvoiceFile:
        for place, (name, data) in enumerate(_unpacked(files), 1):
            try:
                self._add(name, data)
            except Refusal as refusal:
                self._contents.problems.append(Problem(place, "", str(refusal), name))
        return self.finish()

    def _add(self, name: str, data: bytes) -> None:
        if is_archive(name, data):
            raise Refusal(_("A zip inside a zip is not opened. Unpack it first."))
        if is_einvoice(data) and not name.lower().endswith((".htm", ".html")):
            self._add_einvoice(name, data)
        elif name.lower().endswith(_LIST_ENDINGS):
            self._lists.append(data)
        elif name.lower().endswith(_INVOICE_ENDINGS):
            raise Refusal(_("The file is empty or damaged: it is neither XML nor a PDF."))
        else:
            self._passed_over.append(name)

    def _add_einvoice(self, name: str, data: bytes) -> None:
        try:
            documents, pdf = read_documents(data)
        except ForeignXml as foreign:
            if not foreign.is_companion:
                raise
            self._passed_over.append(name)
            return
        if documents:
            self.add_documents(name, documents, pdf)
        elif pdf and self._contents.attachments.setdefault(_stem(name), pdf) != pdf:
            raise Refusal(_("Another PDF has the same name."))

    def add_documents(self, name: str, documents: list[Document], pdf: bytes | None) -> None:
        warnings = self._contents.warnings
        for document in documents:
            if (warning := check_seller(document, self._entity, self._entities)) and warning not in warnings:
                warnings.append(warning)
            if pdf:
                document.attachments = []
            remarks: list[str] = []
            read = to_invoice(document, self._entity, remarks.append)
            warnings += (f"{document.number}: {remark}" for remark in remarks)
            read.file, read.invoice.pdf = name, pdf or read.invoice.pdf
            # The same invoice often comes twice, as XML and inside its PDF.
            first = self._invoices.setdefault(read.invoice.number, read)
            if replace(first.invoice, pdf=None) != replace(read.invoice, pdf=None):
                message = _("%(file)s has the same invoice number, %(number)s, with other data.")
                raise Refusal(message % {"file": first.file, "number": document.number})
            first.invoice.pdf = pdf or first.invoice.pdf

    def finish(self) -> InvoiceFile:
        contents = self._contents
        contents.invoices = list(self._invoices.values())
        if len(self._lists) + bool(contents.invoices) > 1:
            raise Refusal(_("Import each list by itself, without other lists or e-invoices."))
        if self._lists:
            contents = _read_list(self._entity, self._lists[0], self._options)
            contents.attachments = self._contents.attachments
            contents.problems += self._contents.problems
        self._attach_namesakes(contents)
        if self._passed_over:
            names = ", ".join(self._passed_over[:10]) + (", …" if len(self._passed_over) > 10 else "")
            message = _("These files are no e-invoices, lists or PDFs, and are left out: %(names)s.", names=names)
            if not (contents.invoices or contents.attachments or contents.problems or self._lists):
                raise Refusal(message)
            contents.warnings.append(message)
        if not (contents.invoices or contents.attachments or contents.problems or self._lists):
            raise Refusal(_("The file is empty."))
        return contents

    def _attach_namesakes(self, contents: InvoiceFile) -> None:
        """Give an e-invoice the plain PDF that has the name of its XML file, if that file holds no other invoice."""
        by_stem: dict[str, list[ReadInvoice]] = {}
        for read in self._invoices.values():
            by_stem.setdefault(_stem(read.file or ""), []).append(read)
        for stem in by_stem.keys() & contents.attachments.keys():
            if len(by_stem[stem]) == 1:
                by_stem[stem][0].invoice.pdf = contents.attachments.pop(stem)
