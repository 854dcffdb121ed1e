"""Setting up mail in the back office, against a mail server and a stand-in for Microsoft's login, both on loopback."""

import threading
from dataclasses import replace

import pytest
from aiosmtpd.smtp import AuthResult
from flask import json
from werkzeug import Request, Response
from werkzeug.serving import make_server

from shared.core.audit import AuditEvent
from shared.core.db import transaction
from shared.core.errors import Refusal
from shared.core.pause import is_paused
from shared.jobs.schedules import all_schedules, fire_due
from shared.messaging import microsoft
from shared.messaging.outbox import Mail
from shared.messaging.sending import send_waiting
from shared.messaging.server_settings import (
    Encryption,
    MailSettings,
    current_server,
    save_microsoft_365,
    save_smtp_server,
)
from shared.setup.entities import save_entity
from tests.messaging.test_mail import mailed
from tests.support.post_office import PostOffice
from tests.support.world import fresh, rows

TENANT, CLIENT = "11111111-2222-3333-4444-555555555555", "aaaaaaaa-bbbb-cccc-dddd-eeeeeeeeeeee"
MAILBOX, TO = "invoices@example.com", {"recipient": "me@example.com"}


class Microsoft(PostOffice):
    """Issues tokens for one app, and takes mail only from its mailbox and with a token that it has issued."""

    def __init__(self, world, folder):
        super().__init__(world, folder)
        self.issued, self.valid = 0, set()
        self.refusals["billing@example.com"] = "554 5.2.252 SendAsDenied; not allowed to send as this sender"

    @Request.application
    def token_service(self, request):
        asked = {"grant_type": "client_credentials", "scope": "https://outlook.office365.com/.default"}
        expected = asked | {"client_id": CLIENT, "client_secret": "sample~secret"}
        if (request.path, request.form.to_dict()) != (f"/{TENANT}/oauth2/v2.0/token", expected):
            why = "AADSTS7000215: Invalid client secret provided.\r\nTrace ID: 1"
            return Response(json.dumps({"error": "invalid_client", "error_description": why}), 401)
        self.issued += 1
        self.valid.add(token := f"{self.issued}." + "x" * 600)
        return Response(json.dumps({"token_type": "Bearer", "expires_in": 3599, "access_token": token}))

    async def auth_XOAUTH2(self, server, arguments):
        given = await server.challenge_auth("")
        accepted = {f"user={MAILBOX}\1auth=Bearer {token}\1\1".encode() for token in self.valid}
        return AuthResult(success=given in accepted, handled=False)


@pytest.fixture
def office_365(world, tmp_path, monkeypatch):
    save_entity("acme", {"email": "billing@example.com"})
    made = Microsoft(world, tmp_path)
    made.open(tls_context=made.tls(), require_starttls=True, auth_required=True)
    login = make_server("127.0.0.1", 0, made.token_service)
    threading.Thread(target=login.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("SSL_CERT_FILE", str(made.certificate))
    monkeypatch.setattr(microsoft, "LOGIN_URL", f"http://127.0.0.1:{login.server_port}")
    monkeypatch.setattr(microsoft, "SMTP_HOST", "127.0.0.1")
    monkeypatch.setattr(microsoft, "SMTP_PORT", made.port)
    monkeypatch.setattr(microsoft, "_tokens", {})
    yield made
    login.shutdown()
    made.running.stop()


@pytest.fixture
def post(post_office):
    return post_office


def test_an_administrator_finds_each_mistake_with_the_test_mail(world, post, monkeypatch):
    def check(server, session, envelope, mechanism, login):
        return AuthResult(success=login.password == "Sample-pässword".encode(), handled=False)

    admin = world.staff()
    entered = {"host": "127.0.0.1", "port": post.port, "encryption": "starttls", "user_name": "tally"}

    def tried(**changes):
        admin.submit("/office/mail-server/smtp", entered | {"sender": "billing@example.com"} | changes)
        return admin.submit("/office/mails/test", TO).text

    assert f"does not answer on port {post.port}" in tried(password="wrong")
    post.open(authenticator=check, auth_required=True, tls_context=post.tls())
    assert "does not speak this kind of encryption" in tried(encryption="implicit")
    assert "is not trusted" in tried()
    monkeypatch.setenv("SSL_CERT_FILE", str(post.certificate))
    assert "password was refused: 535" in tried()
    assert "530 5.7.0" in tried(user_name="")
    post.refusals["other@example.com"] = "553 5.7.1 Not your address"
    assert "553 5.7.1 Not your address" in tried(password="Sample-pässword", sender="other@example.com")
    assert ("has taken the test mail" in tried(), len(post.got), world.tasks()) == (True, 1, [])

    pages = [admin.get(f"/office/{path}").text for path in ("mail-server", "mail-server/smtp")]
    events = rows(AuditEvent, record_type="mail_settings")
    assert "Sample-p" not in str([pages, [event.details for event in events], rows(MailSettings)[0].sealed_secret])
    assert {event.action for event in events} == {"mail_settings.saved", "mail_settings.secret_changed"}
    admin.submit("/office/mail-server/remove")
    assert (current_server(), "Not set up" in admin.get("/office/mail-server").text) == (None, True)


def test_what_cannot_be_right_is_refused_and_a_stored_password_goes_to_no_other_server(world):
    save_smtp_server("mail.example", MAILBOX, user_name="tally", password="sample")
    for message, save in {
        "only for the same login": lambda: save_smtp_server("other.example", MAILBOX, user_name="tally"),
        "not a host name": lambda: save_smtp_server("smtp://mail.example:587", MAILBOX),
        "A port is": lambda: save_smtp_server("mail.example", MAILBOX, port=70_000),
        "needs a user name": lambda: save_smtp_server("mail.example", MAILBOX, password="sample"),
        "an encryption": lambda: save_smtp_server("mail.example", MAILBOX, encryption=Encryption.OFF, user_name="x"),
        "Enter the password": lambda: save_microsoft_365(MAILBOX, TENANT, CLIENT),
        "neither a tenant": lambda: save_microsoft_365(MAILBOX, "../common", CLIENT, "sample"),
        "Enter its value": lambda: save_microsoft_365(MAILBOX, TENANT, CLIENT, TENANT),
    }.items():
        with pytest.raises(Refusal, match=message):
            save()
    assert (current_server().host, current_server().password) == ("mail.example", "sample")


def test_the_variable_wins_and_the_screen_says_so(world, post):
    save_smtp_server("mail.example", MAILBOX)
    post.use()
    assert current_server().port == post.port
    assert "TALLYPORT_SMTP_URL is set on the server and is used" in world.staff().get("/office/mail-server").text


def test_a_copy_sends_nothing_but_a_password_reset_that_is_asked_of_it(world, post):
    post.open()
    save_smtp_server("127.0.0.1", MAILBOX, port=post.port, encryption=Encryption.OFF)
    mailed(world)
    world.app.test_client().submit("/office/reset", {"email": world.user().email})
    world.app.extensions["tallyport.settings"] = replace(world.settings, base_url="http://localhost:8001")
    assert (is_paused(), send_waiting()) == (True, 0)
    world.app.test_client().submit("/office/reset", {"email": world.user("clerk").email})
    assert (send_waiting(), post.got[0][0]) == (1, ["clerk@example.com"])
    world.app.extensions["tallyport.settings"] = world.settings
    assert send_waiting() == 2


def test_microsoft_365_takes_a_token_that_is_kept_and_renewed(world, office_365):
    admin, entered = world.staff(), {"user_name": MAILBOX, "tenant_id": TENANT, "client_id": CLIENT}
    admin.submit("/office/mail-server/microsoft", entered | {"client_secret": "wrong"})
    assert "AADSTS7000215: Invalid client secret" in admin.submit("/office/mails/test", TO).text
    admin.submit("/office/mail-server/microsoft", entered | {"client_secret": "sample~secret", "sender_for_all": "y"})

    def tokens_after_a_mail():
        mailed(world)
        assert send_waiting() == 1
        return office_365.issued

    assert (tokens_after_a_mail(), tokens_after_a_mail()) == (1, 1)
    world.clock.advance(minutes=56)
    assert tokens_after_a_mail() == 2
    office_365.valid.clear()
    assert tokens_after_a_mail() == 3
    message = office_365.got[-1][1]
    assert (message["From"], message["Reply-To"]) == (f"Acme GmbH <{MAILBOX}>", "billing@example.com")

    save_microsoft_365("other@example.com", TENANT, CLIENT)
    mailed(world)
    for _ in range(2):
        with pytest.raises(Refusal, match=r"SMTP\.SendAsApp"):
            send_waiting()
        world.clock.advance(hours=2)
    assert (rows(Mail)[-1].status, world.tasks()) == ("Waiting", ["mail_delayed"])


def test_corrected_settings_are_tried_at_once_after_a_failure(world):
    schedule = next(schedule for schedule in all_schedules() if schedule.job_name == "mail")
    with transaction():
        schedule.last_error = "The mail server cannot be used"
    save_smtp_server("127.0.0.1", "billing@example.com", port=9)
    assert (fired := fire_due()) and fresh(schedule).work_id in fired
