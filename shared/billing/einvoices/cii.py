"""UN/CEFACT Cross Industry Invoices: ZUGFeRD 2, Factur-X and XRechnung.

Where two paths are given, the second is that of ZUGFeRD 1.
"""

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

_MEANS = "SpecifiedTradeSettlementPaymentMeans"


def read_cii(root: Node) -> list[Document]:
    head = root.one("ExchangedDocument", "HeaderExchangedDocument")
    trade = root.one("SupplyChainTradeTransaction", "SpecifiedSupplyChainTradeTransaction")
    agreement = trade.one("ApplicableHeaderTradeAgreement", "ApplicableSupplyChainTradeAgreement")
    settlement = trade.one("ApplicableHeaderTradeSettlement", "ApplicableSupplyChainTradeSettlement")
    totals = settlement.one(
        "SpecifiedTradeSettlementHeaderMonetarySummation", "SpecifiedTradeSettlementMonetarySummation"
    )
    issued, total = head.day("IssueDateTime/DateTimeString", "IssueDateTime"), totals.number("GrandTotalAmount")
    means = {node.value for node in settlement.all(f"{_MEANS}/TypeCode")}
    ibans = settlement.all(f"{_MEANS}/PayeePartyCreditorFinancialAccount/IBANID")
    document = Document(
        number=head.text("ID"),
        date=issued,
        currency=settlement.text("InvoiceCurrencyCode"),
        seller=_party(agreement.one("SellerTradeParty")),
        buyer=_party(agreement.one("BuyerTradeParty")),
        total=total,
        payable=payable_of(
            totals.number("DuePayableAmount"),
            total,
            totals.number("TotalPrepaidAmount"),
            totals.number("RoundingAmount"),
        ),
        type_code=head.text("TypeCode"),
        is_credit=head.text("TypeCode") in CREDIT_TYPES,
        terms=[_term(node, issued) for node in settlement.all("SpecifiedTradePaymentTerms")],
        taxes=[
            Tax(
                node.number("RateApplicablePercent", "ApplicablePercent"),
                node.number("BasisAmount"),
                node.number("CalculatedAmount"),
                node.text("CategoryCode"),
            )
            for node in settlement.all("ApplicableTradeTax")
        ],
        reference=settlement.text("PaymentReference"),
        note=head.text("IncludedNote/Content"),
        service_start=settlement.day("BillingSpecifiedPeriod/StartDateTime/DateTimeString"),
        service_end=settlement.day("BillingSpecifiedPeriod/EndDateTime/DateTimeString"),
        preceding_number=settlement.text("InvoiceReferencedDocument/IssuerAssignedID"),
        payee=_party(payee) if (payee := settlement.one("PayeeTradeParty")) else None,
        payee_ibans=[iban for node in ibans if (iban := node.value)],
        by_direct_debit=bool(means) and means <= DIRECT_DEBIT_MEANS,
        mandate=_mandate(settlement),
        attachments=[
            Attachment(
                f"{node.text('IssuerAssignedID')} {node.text('Name')} {file.attribute('filename')}", file.binary()
            )
            for node in agreement.all("AdditionalReferencedDocument")
            for file in node.all("AttachmentBinaryObject")
        ],
    )
    return [document]


def _party(node: Node) -> Party:
    address = node.one("PostalTradeAddress")
    vat_ids = (
        id_.value for id_ in node.all("SpecifiedTaxRegistration/ID") if id_.attribute("schemeID") in ("VA", "VAT")
    )
    endpoint = node.one("URIUniversalCommunication/URIID")
    return Party(
        name=node.text("Name"),
        number=node.text("ID"),
        vat_id=next(vat_ids, None),
        email=node.text("DefinedTradeContact/EmailURIUniversalCommunication/URIID")
        or (endpoint.value if endpoint.attribute("schemeID") == "EM" else None),
        street=joined(address.text("LineOne"), address.text("LineTwo"), by=", "),
        postal_code=address.text("PostcodeCode"),
        city=address.text("CityName"),
        country=address.text("CountryID"),
        is_business=True if node.text("SpecifiedLegalOrganization/ID") else None,
    )


def _term(node: Node, issued: date | None) -> Term:
    discount, due_date = node.one("ApplicableTradePaymentDiscountTerms"), node.day("DueDateDateTime/DateTimeString")
    period, start = discount.number("BasisPeriodMeasure"), discount.day("BasisDateTime/DateTimeString")
    days = None
    if issued and period is not None and discount.one("BasisPeriodMeasure").attribute("unitCode") in ("", "DAY"):
        days = int(period) + ((start or issued) - issued).days
    elif issued and discount and (last_day := due_date or start):
        days = (last_day - issued).days
    return Term(
        text="\n".join(text.raw for text in node.all("Description")),
        due_date=due_date,
        amount=node.number("PartialPaymentAmount"),
        discount_percent=discount.number("CalculationPercent"),
        discount_days=days,
        discount_base=discount.number("BasisAmount"),
    )


def _mandate(settlement: Node) -> ProposedMandate | None:
    reference = settlement.text("SpecifiedTradePaymentTerms/DirectDebitMandateID", f"{_MEANS}/ID")
    creditor_id = settlement.text("CreditorReferenceID") or settlement.one(f"{_MEANS}/ID").attribute("schemeAgencyID")
    iban = settlement.text(f"{_MEANS}/PayerPartyDebtorFinancialAccount/IBANID")
    return ProposedMandate(reference, iban, creditor_id or None) if reference else None
