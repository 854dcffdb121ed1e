"""Telling the kinds of e-invoice apart, and reading one file of any kind."""

from shared.billing.einvoices.cii import read_cii
from shared.billing.einvoices.documents import Document
from shared.billing.einvoices.fatturapa import read_fatturapa
from shared.billing.einvoices.nodes import Node, looks_like_xml, parse
from shared.billing.einvoices.pdfs import STANDARD_NAMES, embedded_xml, is_pdf
from shared.billing.einvoices.signatures import is_signed, signed_content
from shared.billing.einvoices.ubl import read_ubl
from shared.core.errors import Refusal
from shared.core.i18n import _

# The readers by root element, each with a child element that tells the format from others with the same root.
_READERS = {
    "Invoice": (read_ubl, "AccountingSupplierParty"),
    "CreditNote": (read_ubl, "AccountingSupplierParty"),
    "CrossIndustryInvoice": (read_cii, "ExchangedDocument"),
    "CrossIndustryDocument": (read_cii, "HeaderExchangedDocument"),
    "FatturaElettronica": (read_fatturapa, "FatturaElettronicaBody"),
    "FatturaElettronicaSemplificata": (read_fatturapa, "FatturaElettronicaBody"),
}
_MOST_SIGNATURES = 3


class ForeignXml(Refusal):
    """The file is sound XML, but no e-invoice."""

    def __init__(self, root: str) -> None:
        super().__init__(_("This XML file (<%(root)s>) is not an e-invoice in UBL, CII or FatturaPA.", root=root[:60]))
        # Exports put receipts, metadata and style sheets beside their invoices.
        self.is_companion = root.startswith(("FileMetadati", "Metadati", "Ricevuta", "Notifica", "stylesheet"))


def is_einvoice(content: bytes) -> bool:
    """Say whether the file is XML, a PDF or a signed envelope, and so no list."""
    return looks_like_xml(content) or is_signed(content) or is_pdf(content)


def read_documents(content: bytes) -> tuple[list[Document], bytes | None]:
    """Return the file's invoices, and the file's PDF if it is one. A PDF without an e-invoice has no invoices."""
    for _signature in range(_MOST_SIGNATURES):
        content = signed_content(content) if is_signed(content) else content
    if looks_like_xml(content) or not is_pdf(content):
        return _read_xml(parse(content)), None
    for name, xml in embedded_xml(content):
        try:
            return _read_xml(parse(xml)), content
        except Refusal as refusal:
            # A PDF may carry other XML files, which are skipped.
            if name in STANDARD_NAMES or not isinstance(refusal, ForeignXml):
                raise Refusal(_("In the PDF's file %(name)s: %(reason)s", name=name, reason=refusal)) from None
    return [], content


def _read_xml(root: Node) -> list[Document]:
    if root.name == "StandardBusinessDocument":
        root = next((child for child in root.children if child.name != "StandardBusinessDocumentHeader"), root)
    if root.name not in _READERS or not root.one(_READERS[root.name][1]):
        raise ForeignXml(root.name)
    return _READERS[root.name][0](root)
