"""What customers get: the wording, the bank details, the letterhead, the attachments and the confirmation."""

from base64 import b64encode
from datetime import timedelta
from decimal import Decimal
from io import BytesIO

import pytest
from lxml import html
from PIL import Image

from shared.billing import mail_extras
from shared.billing.documents import attach_pdf
from shared.billing.invoices import Installment, Invoice
from shared.billing.mailing import mail_invoices
from shared.billing.terms import DiscountTier
from shared.collection.branding import save_branding
from shared.core.i18n import PORTAL_LANGUAGES
from shared.ledger.accounts import Customer
from shared.messaging.html_part import as_html
from shared.messaging.logos import logo_for_mail
from shared.messaging.outbox import Mail
from shared.messaging.placeholders import PLACEHOLDER
from shared.messaging.sending import send_waiting
from shared.setup.entities import save_bank_account
from tests.messaging.test_mail import mailed, post  # noqa: F401
from tests.support.banking import make_order, with_mandate
from tests.support.needs import ROOT
from tests.support.running import Desk
from tests.support.world import rows

IBAN = "DE89 3704 0044 0532 0130 00"
SVG = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 20 10">{}</svg>'
RED = SVG.format('<rect width="20" height="10" fill="#f00"/>').encode()


@pytest.fixture
def inbox(post):  # noqa: F811
    """A function that sends what waits, and returns those messages."""
    post.open(data_size_limit=200_000)
    post.use()

    def sent():
        post.got.clear()
        send_waiting()
        return [message for _recipients, message in post.got]

    return sent


def text_of(message):
    return message.get_body(("plain",)).get_content().replace("\r\n", "\n")


def picture(kind, size=(600, 300)):
    Image.new("RGB", size, "red").save(content := BytesIO(), kind)
    return content.getvalue()


def test_an_invoice_for_bank_transfer_has_link_iban_and_reference(world, inbox):
    assert world.command("import", "invoices", ROOT / "tests/cases/invoices/transfer-and-mail.csv").exit_code == 0
    mail_invoices([invoice.id for invoice in rows(Invoice)])
    transfer, _any_method, debit = inbox()
    page = html.fromstring(transfer.get_body(("html",)).get_content())
    (link,) = page.xpath("//a/@href")
    assert all(part in text_of(transfer) for part in (link, f"IBAN: {IBAN}", ": RE-2001\n"))
    assert IBAN in page.text_content() and IBAN in world.buyer.get(link).text
    assert IBAN not in text_of(debit)


def test_a_mail_names_the_bank_account_of_the_moment_that_it_is_sent(world, inbox):
    mailed(world)
    world.invoice(customer="C-2")
    world.command("run", "payments")
    save_bank_account(world.entity, "DE02120300000000202051", {"preferred": True})
    assert ["IBAN: DE02 1203 0000 0000 2020 51\nReference" in text_of(message) for message in inbox()] == [True] * 3


def test_the_invoice_mail_says_where_the_invoice_stands(world):
    world.clock.set("2027-03-10T12:00")
    desk, today = Desk(world, "stripe"), world.entity.today

    def said(invoice, paid=None):
        if paid:
            world.receive(paid, invoice)
        mail_invoices([invoice.id])
        text = rows(Mail)[-1].text
        return text.split("\n\n")[1].replace(invoice.number, "N"), IBAN in text

    assert said(world.invoice()) == ("Your invoice N for €100.00 is due on 10 March 2027.", True)
    assert said(world.invoice(due_in=-1))[0] == "Your invoice N for €100.00 was due on 9 March 2027 and is still open."
    assert said(world.invoice(due_in=-1, paid_amount=1000), "30.00")[0] == (
        "Of your invoice N for €100.00, €60.00 is still open and was due on 9 March 2027. "
        "Thank you for the €40.00 that you have already paid."
    )
    plan = [Installment(4000, today - timedelta(1)), Installment(6000, today + timedelta(30))]
    assert said(world.invoice(installments=plan))[0].endswith("€100.00 is still open. Of that, €40.00 is overdue.")
    discounted = world.invoice(discounts=[DiscountTier(Decimal(2), 20)])
    assert said(discounted)[0].endswith("If you pay by 16 March 2027, you may deduct a discount of €2.00.")

    # What Tallyport collects by itself would be paid twice by a transfer.
    assert said(desk.due(customer="card")[0])[1] is False
    with_mandate(world, customer="debit")
    debited = rows(Invoice)[-1]
    assert (said(debited)[0].endswith("so you need not transfer it."), said(debited)[1]) == (True, False)
    make_order(world)
    assert "A payment of €100.00 is already under way" in said(debited)[0]


def test_no_language_leaves_a_placeholder_unfilled(world):
    for language in PORTAL_LANGUAGES:
        mailed(world, customer=Customer(language, "Sample", "a@example.com", language), due_in=-3, paid_amount=2500)
    texts = [mail.text for mail in rows(Mail)]
    assert len(set(texts)) == 6 and all(IBAN in text and "75" in text and "25" in text for text in texts)
    assert PLACEHOLDER.findall("".join(texts)) == []


def test_logo_colour_and_invoice_are_added_at_sending_as_far_as_they_fit(world, inbox, monkeypatch):
    monkeypatch.setattr(mail_extras, "MAX_ATTACHED_BYTES", 300_000)
    pdfs = [b"%PDF-1.7" + b"x" * size for size in (1000, 250_000, 300_000)]  # fits; too large for the server; for us
    for pdf in pdfs:
        attach_pdf(mailed(world).id, pdf)
    save_branding(world.entity.id, "#ffcc00", RED)
    first, *_others = messages = inbox()
    attached = [[(part.get_filename(), part.get_content()) for part in m.iter_attachments()] for m in messages]
    assert attached == [[("INV-0001.pdf", pdfs[0])], [], []]
    parts = {part.get_content_type(): part for part in first.walk()}
    page = html.fromstring(parts["text/html"].get_content())
    assert page.xpath("//@src") == [f"cid:{parts['image/png']['Content-ID'].strip('<>')}"]
    assert (page.xpath("//a/../@bgcolor"), "color:#000000" in page.xpath("//a/@style")[0]) == (["#ffcc00"], True)


@pytest.mark.parametrize(
    ("content", "content_type"),
    [(RED, "image/svg+xml"), *((picture(kind), f"image/{kind}") for kind in ("png", "jpeg", "webp"))],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_kind_of_logo_becomes_a_small_png(content, content_type):
    logo = logo_for_mail(content, content_type)
    shown = Image.open(BytesIO(logo.png))
    assert (shown.format, logo.width, logo.height, shown.getpixel((9, 9))[0] > 250) == ("PNG", 80, 40, True)
    assert logo_for_mail(content[:40], content_type) is None


def test_an_svg_logo_shows_what_it_embeds_and_no_file_of_the_server(tmp_path):
    (file := tmp_path / "private.png").write_bytes(picture("png"))

    def is_drawn(target):
        svg = SVG.format(f'<image width="20" height="10" href="{target}"/>').encode()
        return Image.open(BytesIO(logo_for_mail(svg, "image/svg+xml").png)).getbbox() is not None

    assert (is_drawn(f"data:image/png;base64,{b64encode(file.read_bytes()).decode()}"), is_drawn(file)) == (True, False)


def test_text_stays_text_in_every_kind_of_block():
    odd, url = '<img src=x> "&amp;" {{ 7 * 7 }}', "https://pay.example/1"
    lines = [
        odd,
        f"{odd}: {odd}\n{odd}: {odd}",
        f"{odd} · {odd} · {odd}: {url}",
        f"{odd}: {url}",
        "Pay: https://x.example",
    ]
    page = html.fromstring(as_html("\n\n".join(lines), {url: odd}))
    assert (page.xpath("//img"), page.xpath("//@href"), page.text_content().count(odd)) == ([], [url, url], 9)


def test_a_payment_by_link_is_confirmed_once(world, inbox):
    invoice = world.invoice()
    payment = world.pay(invoice)
    (message,) = inbox()
    assert "We have received your payment of €100.00 for INV-0001." in text_of(message)
    assert f"View the receipt: {world.link(invoice)}" in text_of(message)
    simulator = world.sandbox.simulators["stripe"]
    dispute = simulator.charge_back(payment.provider_payment_id)
    world.sandbox.deliver()
    simulator.win_dispute(dispute)
    world.sandbox.deliver()
    assert inbox() == []
    simulator.charge_back(world.pay(world.invoice()).provider_payment_id)
    world.sandbox.deliver()
    assert (inbox(), rows(Mail)[-1].message) == ([], "The payment has gone back meanwhile")


def test_a_slow_debit_is_confirmed_when_it_succeeds(world):
    world.provider(methods=["sepa_debit"])
    paid, failed = (world.pay(world.invoice(), "stripe.sepa_debit") for _ in range(2))
    assert rows(Mail) == []
    world.clock.advance(days=5)
    world.sandbox.simulators["stripe"].finish(paid.provider_payment_id)
    world.sandbox.simulators["stripe"].finish(failed.provider_payment_id, "insufficient_funds")
    world.sandbox.deliver()
    assert [mail.payment_id for mail in rows(Mail, kind="Payment Confirmation")] == [paid.id]
