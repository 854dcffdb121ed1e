"""Reminder letters: printing them, paying by their codes, and the dossier."""

import html
import re
from io import BytesIO
from zipfile import ZipFile

import pytest

from sandbox.transfers import Transfer, camt
from shared.banking.statements.importing import import_statements
from shared.billing.invoices import Invoice
from shared.billing.notes import add_note
from shared.core.db import transaction
from shared.core.files import store_file
from shared.dunning.charge_kinds import Charge
from shared.ledger.entries import Entry
from shared.ledger.holds import HoldReason, hold_entries
from shared.setup.entities import save_bank_account, save_entity
from tests.support.paper import codes_on, pages_of
from tests.support.statements import receive
from tests.support.world import rows


def structured(reference, kind="<Cd>SCOR</Cd>"):
    inner = f"<Tp><CdOrPrtry>{kind}</CdOrPrtry></Tp><Ref>{reference}</Ref>"
    return f"<RmtInf><Strd><CdtrRefInf>{inner}</CdtrRefInf></Strd></RmtInf>"


def scanned(pdf):
    """The transfer that a banking app makes of a letter's EPC code. Its payer is nobody whom the company knows."""
    (code,) = [code for code in codes_on(pdf) if code.startswith("BCD")]
    *_head, name, iban, amount, _purpose, reference, text = [*code.split("\n"), ""][:11]
    assert (name, iban) == ("Acme GmbH", "DE89370400440532013000")
    return Transfer(
        amount.removeprefix("EUR"), text or (), "A Stranger", more=structured(reference) if reference else ""
    )


def test_the_transfer_from_a_letters_code_settles_all_that_it_lists(world, office):
    for amount in ("10.00", "20.00"):
        office.invoice(amount, "C-few")
    many = [office.invoice("33.00", "C-many") for _ in range(45)]
    charged, thrifty = ([office.invoice(f"{n}00.00", customer) for n in (1, 2)] for customer in ("B-1", "B-2"))
    unclear = [office.invoice("50.00", "B-3") for _ in range(3)]
    office.plan("lump_sum interest")
    letters = office.remind("2026-06-22")
    office.on("2026-06-24")
    transfers = {customer: scanned(pdf) for customer, pdf in letters.items()}
    assert transfers["C-few"].text == "INV-0001, INV-0002" and len(pages_of(letters["C-many"])) > 1
    assert [transfers[customer].amount for customer in ("C-many", "B-1")] == ["1485.00", "380.59"]
    # One types the printed reference and leaves out the charges. Another pays a part, and does not say which.
    typed = re.search(r"RF\d\d[ \d]{18}", " ".join(pages_of(letters["B-2"])))[0]
    transfers["B-2"], transfers["B-3"].amount = Transfer("300.00", f"Mahnung {typed.lower()}", "A Stranger"), "50.00"

    items = receive(world, *transfers.values())
    assert [item.status == "Settled" for item in items] == [customer != "B-3" for customer in transfers]
    assert {invoice.id for invoice in rows(Invoice, status="Open")} == {invoice.id for invoice in unclear}
    assert {status for invoice in charged for _kind, status, _amount in office.charges(invoice)} == {"Paid"}
    assert {status for invoice in thrifty for _kind, status, _amount in office.charges(invoice)} == {"Open"}
    assert many[-1].status == "Paid"


@pytest.mark.parametrize(("iban", "kind"), [("CH4431999123000889012", "QRR"), ("CH9300762011623852957", "SCOR")])
def test_a_swiss_qr_bill_is_settled_by_its_reference(world, office, iban, kind):
    address = {"street": "Bahnhofstrasse 1", "postal_code": "8001", "city": "Zürich"}
    office.entity = swiss = save_entity(
        "muster", {"company": "Muster AG", "country": "CH", "currency": "CHF", **address}
    )
    save_bank_account(swiss, iban, {"currency": "CHF"})
    for amount in ("1200.00", "34.50"):
        office.invoice(amount, locale="fr", currency="CHF")
    office.plan("20.00 lump_sum", currency="CHF")
    (letter,) = office.remind("2026-06-22").values()
    (code,) = [code.split("\r\n") for code in codes_on(letter) if code.startswith("SPC")]
    assert (code[3], code[18], code[19], code[27], code[29]) == (iban, "1254.50", "CHF", kind, "INV-0001, INV-0002")
    assert "Section paiement" in pages_of(letter)[-1] and "utiliser la QR-facture" in pages_of(letter)[0]

    transfer = Transfer(
        code[18],
        (),
        "A Stranger",
        more=structured(code[28], "<Prtry>QRR</Prtry>" if kind == "QRR" else "<Cd>SCOR</Cd>"),
    )
    import_statements(camt(iban, swiss.today, [transfer], opening=None).replace(b"EUR", b"CHF"), "swiss.xml")
    assert [entry.status for entry in rows(Entry)] == ["Balanced"] * 3


def test_a_clerk_prints_the_letters_and_later_hands_a_customer_over(world, office):
    name = "Ελένη <b>Щука</b> & ნინო"
    kept, paid = office.invoice("100.00", name=name, locale="de"), office.invoice("100.00", "B-2")
    office.invoice("100.00", "B-3", locale="it")
    with transaction():
        kept.document_file_id = store_file("../a.pdf", b"%PDF-sample", "invoice", "application/pdf").id
    office.plan("2.00 interest")
    ids = office.approve("2026-06-22")
    clerk = world.staff("clerk")
    assert name in html.unescape(clerk.get("/office/reminders/letters").text)
    preview = " ".join(pages_of(clerk.get(f"/office/reminders/{ids[0]}/letter.pdf").data))
    assert "Draft" in preview and "Gesamt 102,20 €" in preview and rows(Charge) == []

    world.receive("100.00", paid)
    page = clerk.submit("/office/reminders/letters/print", {"ids": ids}).text
    assert "Ready to print: 2" in page and "meanwhile: 1" in page
    address = html.unescape(re.search(r'href="([^"]+letters/\d+\.pdf)"', page)[1])
    pages = pages_of(posted := clerk.get(address).data)
    links = [code for code in codes_on(posted) if "/account/" in code]
    assert len(links) == 2 and "INV-0001" in world.buyer.get(links[0], follow_redirects=True).text
    assert name in pages[0] and "Gesamt 102,20 €" in pages[0] and "Draft" not in pages[0]
    assert any("Promemoria di pagamento" in page for page in pages)
    assert "Ready to print" not in clerk.submit("/office/reminders/letters/print", {"ids": ids}).text
    assert clerk.get(f"/office/reminders/letters/{kept.document_file_id}.pdf").status_code == 404

    sent = clerk.get(f"/office/reminders/{ids[0]}/letter.pdf").data
    office.on("2026-06-30")
    clerk = world.staff("clerk")
    world.receive("30.00", kept)
    hold_entries([kept.entries[0].id], HoldReason.DISPUTED)
    add_note(kept.account_id, "Never pays")
    assert pages_of(clerk.get("/office/reminders/letters.pdf?day=2026-06-22").data)[0] == pages_of(sent)[0]
    assert not any("/account/" in code for code in codes_on(sent))
    archive = ZipFile(BytesIO(clerk.get(f"/office/accounts/{kept.account_id}/dossier.zip").data))
    assert archive.namelist() == ["dossier.pdf", "invoices/01-INV-0001.pdf", "reminders/01-2026-06-22-letter.pdf"]
    assert [archive.read(name) for name in archive.namelist()[1:]] == [b"%PDF-sample", sent]
    summary = " ".join(pages_of(archive.read("dossier.pdf")))
    for words in (
        name,
        "Total €72.20",
        "Disputed by the customer",
        "not yet charged €0.22",
        "Friendly reminder",
        "-€30.00",
    ):
        assert words in summary
    assert "Never pays" not in summary
