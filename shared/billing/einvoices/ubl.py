"""UBL 2 invoices and credit notes, as Peppol BIS and XRechnung use them."""

from datetime import date

from shared.billing.einvoices.documents import (
    CREDIT_TYPES,
    DIRECT_DEBIT_MEANS,
    Attachment,
    Document,
    Party,
    Tax,
    Term,
    joined,
    payable_of,
)
from shared.billing.einvoices.nodes import Node
from shared.billing.terms import ProposedMandate


def read_ubl(root: Node) -> list[Document]:
    totals, issued = root.one("LegalMonetaryTotal"), root.day("IssueDate")
    type_code, total = root.text("InvoiceTypeCode", "CreditNoteTypeCode"), totals.number("TaxInclusiveAmount")
    buyer = _party(root.one("AccountingCustomerParty/Party"))
    buyer.number = root.text("AccountingCustomerParty/SupplierAssignedAccountID") or buyer.number
    means = {node.value for node in root.all("PaymentMeans/PaymentMeansCode")}
    document = Document(
        number=root.text("ID"),
        date=issued,
        currency=root.text("DocumentCurrencyCode") or totals.one("PayableAmount").attribute("currencyID"),
        seller=_party(root.one("AccountingSupplierParty/Party")),
        buyer=buyer,
        total=total,
        payable=payable_of(
            totals.number("PayableAmount"),
            total,
            totals.number("PrepaidAmount"),
            totals.number("PayableRoundingAmount"),
        ),
        type_code=type_code,
        is_credit=root.name.endswith("CreditNote") or type_code in CREDIT_TYPES,
        due_date=root.day("DueDate", "PaymentMeans/PaymentDueDate"),
        terms=[_term(node, issued) for node in root.all("PaymentTerms")],
        reference=root.text("PaymentMeans/PaymentID"),
        note=root.text("Note"),
        service_start=root.day("InvoicePeriod/StartDate"),
        service_end=root.day("InvoicePeriod/EndDate"),
        preceding_number=root.text("BillingReference/InvoiceDocumentReference/ID"),
        payee=_party(payee) if (payee := root.one("PayeeParty")) else None,
        payee_ibans=[iban for node in root.all("PaymentMeans/PayeeFinancialAccount/ID") if (iban := node.value)],
        by_direct_debit=bool(means) and means <= DIRECT_DEBIT_MEANS,
        mandate=_mandate(root),
        attachments=[
            Attachment(
                f"{node.text('ID')} {node.text('DocumentDescription', 'DocumentType')} {file.attribute('filename')}",
                file.binary(),
            )
            for node in root.all("AdditionalDocumentReference")
            for file in node.all("Attachment/EmbeddedDocumentBinaryObject")
        ],
    )
    # A second total may repeat the tax in the currency of the seller's books.
    document.taxes = [
        Tax(
            node.number("TaxCategory/Percent", "Percent"),
            node.number("TaxableAmount"),
            node.number("TaxAmount"),
            node.text("TaxCategory/ID"),
        )
        for node in root.all("TaxTotal/TaxSubtotal")
        if node.one("TaxAmount").attribute("currencyID") in ("", document.currency)
    ]
    return [document]


def _party(node: Node) -> Party:
    address = node.one("PostalAddress")
    vat_ids = (
        scheme.text("CompanyID")
        for scheme in node.all("PartyTaxScheme")
        if (scheme.text("TaxScheme/ID") or "").upper() == "VAT"
    )
    # An identifier with a scheme comes from a public register, and is not the seller's number for this customer.
    numbers = (id_.value for id_ in node.all("PartyIdentification/ID") if id_.attribute("schemeID") in ("", "ZZZ"))
    endpoint = node.one("EndpointID")
    return Party(
        name=node.text("PartyLegalEntity/RegistrationName", "PartyName/Name")
        or joined(node.text("Person/FirstName"), node.text("Person/FamilyName")),
        number=next(numbers, None),
        vat_id=next(vat_ids, None),
        email=node.text("Contact/ElectronicMail")
        or (endpoint.value if endpoint.attribute("schemeID") == "EM" else None),
        street=joined(
            joined(address.text("StreetName"), address.text("BuildingNumber")),
            address.text("AdditionalStreetName"),
            by=", ",
        ),
        postal_code=address.text("PostalZone"),
        city=address.text("CityName"),
        country=address.text("Country/IdentificationCode"),
        is_business=True if node.text("PartyLegalEntity/CompanyID") else None,
    )


def _term(node: Node, issued: date | None) -> Term:
    last_day = node.day("SettlementPeriod/EndDate")
    return Term(
        text="\n".join(note.raw for note in node.all("Note")),
        due_date=node.day("InstallmentDueDate", "PaymentDueDate"),
        amount=node.number("Amount"),
        discount_percent=node.number("SettlementDiscountPercent"),
        discount_days=(last_day - issued).days if last_day and issued else None,
    )


def _mandate(root: Node) -> ProposedMandate | None:
    mandate = root.one("PaymentMeans/PaymentMandate")
    ids = root.all("PayeeParty/PartyIdentification/ID", "AccountingSupplierParty/Party/PartyIdentification/ID")
    creditor_id = next((node.value for node in ids if node.attribute("schemeID") == "SEPA"), None)
    return (
        ProposedMandate(mandate.text("ID"), mandate.text("PayerFinancialAccount/ID"), creditor_id) if mandate else None
    )
