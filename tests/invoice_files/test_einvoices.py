"""E-invoices: the standard bodies' examples, read in place, and small ones that are written here."""

import base64
import io
import json
import zipfile
import zlib
from datetime import UTC, date, datetime
from decimal import Decimal
from types import SimpleNamespace

import facturx
import pypdf
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, pkcs7
from pypdf.generic import NameObject

from shared.billing import invoice_files
from shared.billing.einvoices.nodes import MAX_XML_BYTES
from shared.billing.einvoices.pdfs import embedded_xml
from shared.billing.file_contents import Review
from shared.billing.terms import DiscountTier, ProposedMandate, TaxLine
from shared.core.errors import Refusal
from shared.core.money import decimal_text
from shared.ledger.accounts import PaymentMethod
from tests.support.einvoices import fatturapa, simplified_fatturapa
from tests.support.needs import shared_file

ACME = SimpleNamespace(company="Acme GmbH", vat_id="DE111111111", payment_days=14, bank_accounts=[])
SISTER = SimpleNamespace(company="Acme Austria GmbH", vat_id=None, payment_days=14, bank_accounts=[])


@pytest.fixture(autouse=True)
def _entities(monkeypatch):
    monkeypatch.setattr(invoice_files, "all_entities", lambda: [ACME, SISTER])


def read(content, name="upload"):
    contents = invoice_files.read_invoice_file(ACME, name, content)
    contents.check()
    return contents


def sample(name):
    return shared_file(f"samples/e-invoices/{name}").read_bytes()


def invoice_in(content):
    return read(content).invoices[0].invoice


def party(name, vat_id=None):
    tax = f"<PartyTaxScheme><CompanyID>{vat_id}</CompanyID><TaxScheme><ID>VAT</ID></TaxScheme></PartyTaxScheme>"
    return f"<Party><PartyName><Name>{name}</Name></PartyName>{tax if vat_id else ''}</Party>"


def ubl(number="R-1", seller=("Acme GmbH",), buyer=("Sample Ltd",), amount="119.00", kind="380", more=""):
    return f"""<?xml version="1.0"?><Invoice xmlns="urn:oasis:names:specification:ubl:schema:xsd:Invoice-2">
    <ID>{number}</ID><IssueDate>2026-12-01</IssueDate><InvoiceTypeCode>{kind}</InvoiceTypeCode>
    <DocumentCurrencyCode>EUR</DocumentCurrencyCode><AccountingSupplierParty>{party(*seller)}</AccountingSupplierParty>
    <AccountingCustomerParty>{party(*buyer)}</AccountingCustomerParty>{more}<LegalMonetaryTotal>
    <TaxInclusiveAmount>{amount}</TaxInclusiveAmount><PayableAmount>{amount}</PayableAmount></LegalMonetaryTotal>
    </Invoice>""".encode()


def pdf(files=None, password=None):
    writer, written = pypdf.PdfWriter(), io.BytesIO()
    writer.add_blank_page(100, 100)
    for name, content in (files or {}).items():
        writer.add_attachment(name, content)
    if password is not None:
        writer.encrypt(password, "owner")
    writer.write(written)
    return written.getvalue()


def zipped(files):
    written = io.BytesIO()
    with zipfile.ZipFile(written, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return written.getvalue()


def test_every_public_sample_gives_its_expected_values():
    expected, found = json.loads(sample("expected.json")), {}
    for name in {key.partition("#")[0] for key in expected}:
        for place, item in enumerate(read(sample(name)).invoices, 1):
            invoice = item.invoice
            # expected.json has no due date where only the #SKONTO# lines give one.
            stated = not invoice.due_date_defaulted and "skonto" not in name
            found[name if place == 1 else f"{name}#{place}"] = {
                "number": invoice.number,
                "currency": invoice.currency,
                "date": str(invoice.date),
                "due_date": str(invoice.due_date) if stated else None,
                "total": decimal_text(item.stated_total, invoice.currency),
                "payable": decimal_text(invoice.outstanding, invoice.currency),
                "buyer_name": invoice.customer.name,
            }
            assert invoice.pdf == sample(name) or not name.endswith(".pdf")
    assert found == expected


@pytest.mark.parametrize("name", ["facturx-minimum", "facturx-credit-note", "zugferd2-bom", "zugferd2-xrechnung"])
def test_another_library_takes_the_same_xml_out_of_the_pdf(name):
    _name, theirs = facturx.get_xml_from_pdf(sample(f"{name}.pdf"), check_xsd=False)
    assert embedded_xml(sample(f"{name}.pdf"))[0][1] == theirs


def test_terms_taxes_and_mandates_are_kept():
    for name in ("xrechnung-ubl-skonto.xml", "xrechnung-cii-skonto.xml"):
        invoice = invoice_in(sample(name))
        assert invoice.discounts == [DiscountTier(Decimal(2), 7), DiscountTier(Decimal(1), 14)]
        assert (invoice.due_date - invoice.date).days == 30
    assert invoice_in(sample("zugferd2-extended-gbp.pdf")).discounts == [DiscountTier(Decimal(2), 14)]
    debit = invoice_in(sample("zugferd1-comfort-debit.pdf"))
    assert debit.proposed_mandate == ProposedMandate("REF A-123", "DE21860000000086001055", "DE98ZZZ09999999999")
    assert (debit.payment_method, debit.customer.number) == (PaymentMethod.SEPA, "GE2020211")
    (note,) = read(sample("facturx-credit-note.pdf")).invoices
    assert note.invoice.taxes[0] == TaxLine(Decimal(20), -2048, -410, "S")
    assert (note.preceding_number, note.invoice.customer.vat_id) == ("FA-2017-0010", "FR19787878784")
    assert invoice_in(sample("peppol-nok-prepaid-rounding.xml")).pdf is None


def test_terms_with_amounts_are_installments():
    term = "<PaymentTerms><Amount>{}</Amount><PaymentDueDate>{}</PaymentDueDate></PaymentTerms>".format
    invoice = invoice_in(ubl(more=term("100.00", "2027-02-01") + term("19.00", "2027-01-01")))
    assert [(part.amount, part.due_date.month) for part in invoice.installments] == [(1900, 1), (10000, 2)]
    assert invoice.due_date == date(2027, 1, 1)


def test_what_may_not_be_owed_as_it_stands_is_flagged():
    assert invoice_in(sample("xrechnung-ubl-corrected-384.xml")).replaced_number == "PRG1502168"
    assert [invoice_in(ubl(kind="384", amount=amount)).may_replace for amount in ("5", "-5")] == [True, False]
    assert read(ubl(kind="381", amount="-5")).invoices[0].review is Review.NEGATIVE_CREDIT
    factor = "<PayeeParty><PartyName><Name>Factor AG</Name></PartyName></PayeeParty>"
    assert read(ubl(more=factor)).invoices[0].review is Review.OTHER_PAYEE


def test_the_seller_is_known_by_name_or_vat_id():
    assert read(ubl()).warnings == read(ubl(seller=("ACME", "DE 111 111 111"), buyer=(SISTER.company,))).warnings == []
    assert "The seller is “Other AG”" in read(ubl(seller=("Other AG",))).warnings[0]


def test_a_signed_invoice_is_taken_out_of_its_envelope():
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=Sample")
    valid = datetime(2026, 1, 1, tzinfo=UTC), datetime(2036, 1, 1, tzinfo=UTC)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, *valid).sign(key, hashes.SHA256())
    builder = pkcs7.PKCS7SignatureBuilder(sample("fatturapa-no-total.xml")).add_signer(
        certificate, key, hashes.SHA256()
    )
    signed = builder.sign(Encoding.DER, [pkcs7.PKCS7Options.Binary])
    assert invoice_in(signed).amount == invoice_in(base64.encodebytes(signed)).amount == 610
    with pytest.raises(Refusal, match="only the signature"):
        read(builder.sign(Encoding.DER, [pkcs7.PKCS7Options.DetachedSignature]))


def test_xml_is_read_as_programs_write_it():
    utf_16 = ubl().decode().replace("?>", ' encoding="UTF-16"?>').encode("utf-16")
    for content in (b"\r\n" + ubl(), utf_16, pdf({"Other.XML": ubl()}), pdf({"factur-x.xml": ubl()}, password="")):
        assert invoice_in(content).amount == 11900


def test_a_zip_gives_its_invoices_and_its_plain_pdfs():
    plain, hybrid = pdf(), pdf({"xrechnung.xml": ubl("R-2")})
    files = {"a/one.xml": ubl(), "a/one.pdf": plain, "two.xml": ubl("R-2"), "b.pdf": hybrid, "R-9.PDF": plain}
    contents = read(zipped(files | {"__MACOSX/._one.xml": b"x", "read me.txt": b"Hello"}))
    assert [(item.invoice.number, item.invoice.pdf) for item in contents.invoices] == [("R-1", plain), ("R-2", hybrid)]
    assert contents.attachments == {"R-9": plain}
    assert "read me.txt" in contents.warnings[0]


def _pdf_bomb():
    writer, written = pypdf.PdfWriter(), io.BytesIO()
    stream = writer.add_attachment("factur-x.xml", zlib.compress(b" " * (MAX_XML_BYTES + 1), 1)).pdf_object["/EF"]["/F"]
    stream[NameObject("/Filter")] = NameObject("/FlateDecode")
    writer.write(written)
    return written.getvalue()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ubl(seller=("Other AG",), buyer=("ACME GmbH",)), "purchase invoice from Other AG"),
        (lambda: ubl(seller=("Other AG",), buyer=("Acme", "DE111111111")), "purchase invoice"),
        (lambda: ubl(seller=(SISTER.company,)), "issued by Acme Austria GmbH"),
        (lambda: ubl(kind="325"), "pro forma"),
        (lambda: ubl(number=""), "does not state: Invoice number"),
        (lambda: ubl(amount="1,19"), "“1,19” in TaxInclusiveAmount is not a number"),
        (lambda: ubl(amount="1.199"), "more decimal places"),
        (lambda: ubl().replace(b"2026-12-01", b"2026-13-01"), "not a date"),
        (lambda: ubl()[:300], "damaged or cut off at line"),
        (lambda: ubl("&a;").replace(b"?>", b'?><!DOCTYPE Invoice [<!ENTITY a "b">]>'), "DOCTYPE"),
        (lambda: b"<Document><BkToCstmrStmt/></Document>", "<Document>.*not an e-invoice"),
        (lambda: b"<Invoice><Total>5</Total></Invoice>", "not an e-invoice"),
        (pdf, "no e-invoice XML inside"),
        (lambda: pdf({"factur-x.xml": ubl()}, password="secret"), "encrypted"),
        (lambda: pdf({"factur-x.xml": ubl()})[:-200], "PDF is damaged"),
        (lambda: b"%PDF-1.7 nothing %%EOF", "PDF is damaged"),
        (lambda: pdf({"factur-x.xml": ubl()[:300]}), "factur-x.xml: The XML is damaged"),
        (_pdf_bomb, "larger than 40 MB"),
        (lambda: zipped({"a.xml": b" " * (MAX_XML_BYTES + 1)}), "larger than 40 MB"),
        (lambda: zipped({"a.xml": ubl()})[:-30], "zip is damaged"),
        (lambda: zipped({"a.xml": ubl(), "b.xml": ubl(amount="5")}), "b.xml: a.xml has the same invoice number"),
        (lambda: zipped({"a.xml": ubl(), "b.xml": b"<Order><ID/></Order>"}), "1 file has errors"),
        (lambda: zipped({"a.zip": zipped({"a.xml": ubl()})}), "zip inside a zip"),
        (lambda: zipped({}), "empty"),
    ],
)
def test_a_file_that_cannot_be_imported_names_the_cause(make, cause):
    with pytest.raises(Refusal, match=cause):
        read(make(), "upload.zip")


@pytest.mark.parametrize(("kind", "amount"), [("TD07", 3550), ("TD08", -3550)])
def test_a_simplified_fatturapa_adds_up_its_lines(kind, amount):
    invoice = invoice_in(simplified_fatturapa("S1", kind, "25.00", "10.50"))
    assert (invoice.amount, invoice.customer.name, invoice.customer.vat_id) == (amount, "Rossi Srl", "IT01234567897")


@pytest.mark.parametrize("slip", [b'/v1.2 "', b'/v1.2" xmlns:ds="http://www.w3.org/2000/09/xmldsig#&quot;"'])
def test_a_slip_in_a_namespace_does_not_matter(slip):
    assert invoice_in(fatturapa("F1", ("2027-01-15", "10.00")).replace(b'/v1.2"', slip)).amount == 1000
