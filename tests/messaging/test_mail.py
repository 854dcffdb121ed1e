"""Mail, through a real SMTP server on loopback."""

import tomllib
from dataclasses import replace

import pytest
from aiosmtpd.smtp import AuthResult
from lxml import html

from shared.billing.mailing import mail_invoices
from shared.core.errors import Refusal
from shared.core.i18n import PORTAL_LANGUAGES
from shared.ledger.accounts import Customer
from shared.messaging.outbox import Mail
from shared.messaging.placeholders import PLACEHOLDER
from shared.messaging.sending import send_again, send_waiting
from shared.messaging.templates import WITH_TEMPLATES, MailKind, built_in, phrase, save_template
from shared.setup.entities import save_entity
from tests.support.needs import ROOT
from tests.support.world import rows


@pytest.fixture
def post(world, post_office):
    save_entity("acme", {"email": "billing@example.com"})
    world.provider()
    return post_office


def mailed(world, **fields):
    invoice = world.invoice(**fields)
    mail_invoices([invoice.id])
    return invoice


def test_it_waits_without_a_server_and_while_that_is_down(world, post):
    invoice = mailed(world)
    assert (send_waiting(), world.link(invoice) in rows(Mail)[0].copy) == (0, True)
    post.use()
    with pytest.raises(Refusal, match="mail server cannot be used"):
        send_waiting()
    post.open()
    assert (send_waiting(), send_waiting()) == (1, 0)
    ((recipients, message),) = post.got
    assert (recipients, message["From"]) == (["c-1@example.com"], "Acme GmbH <billing@example.com>")
    (button,) = html.fromstring(message.get_body(("html",)).get_content()).iter("a")
    assert (button.get("href"), button.text) == (world.link(invoice), "Pay online")


@pytest.mark.parametrize("implicit", [False, True])
def test_tls_is_verified_and_the_password_is_sent_inside_it(world, post, implicit):
    def check(server, session, envelope, mechanism, login):
        return AuthResult(success=(login.login, login.password) == (b"tally", b"p@ss"))

    tls = {"ssl_context": post.tls(), "auth_require_tls": False} if implicit else {"tls_context": post.tls()}
    post.open(authenticator=check, auth_required=not implicit, **tls)
    mailed(world)
    url = f"{'smtps' if implicit else 'smtp'}://tally:p%40ss@127.0.0.1:{{port}}?tls=starttls"
    post.use(url)
    with pytest.raises(Refusal, match="CERTIFICATE_VERIFY_FAILED"):
        send_waiting()
    post.use(url + "&ca={ca}")
    assert send_waiting() == 1


def test_a_busy_mailbox_is_retried_and_an_unknown_one_becomes_a_task(world, post):
    post.open()
    post.use()
    post.refusals = {"c-1@example.com": "451 Try later", "c-2@example.com": "550 No such user"}
    for customer in ("C-1", "C-2", "C-3"):
        mailed(world, customer=customer)
    assert (send_waiting(), [mail.status for mail in rows(Mail)]) == (1, ["Waiting", "Failed", "Sent"])
    assert world.tasks() == ["mail_failed"]
    del post.refusals["c-1@example.com"]
    assert send_waiting() == 0
    world.clock.advance(minutes=2)
    send_again(rows(Mail)[1].id, "other@example.com")
    assert (send_waiting(), world.tasks()) == (2, [])


def test_an_own_template_with_a_hidden_copy_and_text_that_stays_text(world, post):
    post.open()
    post.use()
    own = {
        "subject": "For [CustomerName]",
        "body": "[CustomerName] [PaymentPageURL|no-persist]",
        "link_label": "Zahlen",
    }
    save_template(
        world.entity.id,
        MailKind.INVOICE,
        "de",
        replace(built_in(MailKind.INVOICE, "de"), **own, hidden_copy="copy@example.com"),
    )
    mailed(world, customer=Customer("C-9", "<b>Müller</b>\r\nBcc: x@example.com", "m@example.com", "de_AT"))
    send_waiting()
    ((recipients, message),) = post.got
    assert (recipients, message["Bcc"]) == (["m@example.com", "copy@example.com"], None)
    assert message["Subject"] == "For <b>Müller</b> Bcc: x@example.com"
    assert "<b>" not in message.get_body(("html",)).get_content()
    assert ("Zahlen: http" in message.get_body(("plain",)).get_content(), "/pay/" in rows(Mail)[0].copy) == (
        True,
        False,
    )


def test_a_template_can_be_switched_off_in_every_language(world):
    off = replace(built_in(MailKind.INVOICE, "fr"), active=False)
    save_template(world.entity.id, MailKind.INVOICE, "fr", off, everywhere=True)
    mailed(world)
    assert rows(Mail) == []


@pytest.mark.parametrize("language", PORTAL_LANGUAGES[1:])
def test_every_mail_is_built_in_with_the_same_placeholders(language):
    for kind in WITH_TEMPLATES:
        ours, english = built_in(kind, language), built_in(kind, "en")
        assert ours.body != english.body
        assert set(PLACEHOLDER.findall(ours.subject + ours.body)) == set(
            PLACEHOLDER.findall(english.subject + english.body)
        )
    for name in tomllib.loads((ROOT / "translations/en/mails.toml").read_text())["phrases"]:
        assert set(PLACEHOLDER.findall(phrase(name, language))) == set(PLACEHOLDER.findall(phrase(name, "en")))
