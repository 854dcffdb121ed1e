"""Italy's FatturaPA, in its ordinary and its simplified form. One file can hold several invoices."""

from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal

from shared.billing.einvoices.documents import Attachment, Document, Party, Tax, Term, joined
from shared.billing.einvoices.nodes import Node
from shared.core.errors import Refusal
from shared.core.i18n import _

_CREDIT_TYPES = ("TD04", "TD08")
# A buyer writes these to declare the tax on a purchase, or a company to itself.
_PURCHASE_TYPES = ("TD16", "TD17", "TD18", "TD19", "TD20", "TD21", "TD22", "TD23", "TD27", "TD28", "TD29")
_DIRECT_DEBITS = {"MP09", "MP10", "MP11", "MP19", "MP20", "MP21"}


def read_fatturapa(root: Node) -> list[Document]:
    header = root.one("FatturaElettronicaHeader")
    seller, buyer = _party(header.one("CedentePrestatore")), _party(header.one("CessionarioCommittente"))
    # The buyer's only e-mail address is a certified mailbox, which often takes no ordinary mail. It is not used.
    return [_document(body, seller, buyer) for body in root.all("FatturaElettronicaBody")]


def _party(node: Node) -> Party:
    ids = node.one("DatiAnagrafici", "IdentificativiFiscali") or node
    names = node.one("DatiAnagrafici/Anagrafica", "AltriDatiIdentificativi") or node
    address = node.one("Sede", "AltriDatiIdentificativi/Sede")
    vat_id = joined(ids.text("IdFiscaleIVA/IdPaese"), ids.text("IdFiscaleIVA/IdCodice"), by="")
    tax_code = ids.text("CodiceFiscale") or ""
    return Party(
        name=names.text("Denominazione") or joined(names.text("Nome"), names.text("Cognome")) or vat_id or tax_code,
        vat_id=vat_id,
        street=joined(address.text("Indirizzo"), address.text("NumeroCivico")),
        postal_code=address.text("CAP"),
        city=address.text("Comune"),
        country=address.text("Nazione"),
        # A person's tax code has 16 characters, and that of an organisation 11.
        is_business=False if not vat_id and len(tax_code) == 16 else None,
    )


def _document(body: Node, seller: Party, buyer: Party) -> Document:
    general = body.one("DatiGenerali/DatiGeneraliDocumento")
    summary, payments = body.all("DatiBeniServizi/DatiRiepilogo"), body.all("DatiPagamento/DettaglioPagamento")
    issued, kind, total = general.day("Data"), general.text("TipoDocumento"), general.number("ImportoTotaleDocumento")
    if total is None and summary:
        total = _sum(summary, "ImponibileImporto") + _sum(summary, "Imposta") + (general.number("Arrotondamento") or 0)
    elif total is None and body.text("DatiBeniServizi/Importo"):
        total = _sum(body.all("DatiBeniServizi"), "Importo")
    if any(payment.text("ImportoPagamento") for payment in payments):
        payable: Decimal | None = _sum(payments, "ImportoPagamento")
    else:
        # The buyer pays withholding tax and split-payment VAT to the state, not to the seller.
        split = _sum((node for node in summary if node.text("EsigibilitaIVA") == "S"), "Imposta")
        payable = total and total - _sum(general.all("DatiRitenuta"), "ImportoRitenuta") - split
        if total and payable and total * payable < 0:
            raise Refusal(_("The e-invoice withholds more tax than its total."))
    is_credit = kind in _CREDIT_TYPES
    # Some programs write a credit note's amounts with a minus. Here only the type decides what the document is.
    if is_credit and total is not None and payable is not None and total < 0:
        is_credit, payable = False, -abs(payable)
    means = {payment.text("ModalitaPagamento") for payment in payments}
    return Document(
        number=general.text("Numero"),
        date=issued,
        currency=general.text("Divisa"),
        seller=seller,
        buyer=buyer,
        total=total,
        payable=payable,
        is_credit=is_credit,
        is_purchase=kind in _PURCHASE_TYPES,
        terms=[Term(due_date=_due(payment, issued), amount=payment.number("ImportoPagamento")) for payment in payments],
        taxes=[
            Tax(node.number("AliquotaIVA"), node.number("ImponibileImporto"), node.number("Imposta"), _category(node))
            for node in summary
        ],
        reference=body.text("DatiPagamento/DettaglioPagamento/CodicePagamento"),
        note=general.text("Causale"),
        preceding_number=body.text(
            "DatiGenerali/DatiFattureCollegate/IdDocumento", "DatiGenerali/DatiFatturaRettificata/NumeroFR"
        ),
        payee_ibans=[iban for payment in payments if (iban := payment.text("IBAN"))],
        by_direct_debit=bool(means) and means <= _DIRECT_DEBITS,
        attachments=[
            Attachment(
                f"{node.text('NomeAttachment')} {node.text('DescrizioneAttachment')}", node.one("Attachment").binary()
            )
            for node in body.all("Allegati")
        ],
    )


def _sum(nodes: Iterable[Node], path: str) -> Decimal:
    return sum((node.number(path) or Decimal(0) for node in nodes), Decimal(0))


def _due(payment: Node, issued: date | None) -> date | None:
    days, start = payment.number("GiorniTerminiPagamento"), payment.day("DataRiferimentoTerminiPagamento") or issued
    counted = start + timedelta(int(days)) if start and days is not None and 0 <= days <= 999 else None
    return payment.day("DataScadenzaPagamento") or counted


def _category(summary: Node) -> str | None:
    """Return EN 16931's code for the reason that no tax is charged, where Italy's code has a clear counterpart."""
    nature = summary.text("Natura")
    return "S" if not nature else "AE" if nature.startswith("N6") else {"N3.1": "G", "N3.2": "K", "N4": "E"}.get(nature)
