"""Getting in, and being kept out."""

import json
import logging
import os
import re
import subprocess
import sys
import time

import pytest
from passlib.totp import TOTP

from shared.access.first_start import first_start_hint
from shared.access.users import SECOND_FACTOR_REQUIRED, User
from shared.core.logs import redacted
from shared.messaging.outbox import Mail
from tests.support.needs import ROOT
from tests.support.world import PASSWORD, fresh, rows


def is_in(client):
    return client.get("/office/invoices").status_code == 200


def log_in(client, email, password=PASSWORD):
    return client.submit("/office/login", {"email": email, "password": password})


def test_first_administrator_needs_the_token_and_it_works_once(world):
    client, token = world.app.test_client(), first_start_hint().split()[-1]
    assert client.get("/", follow_redirects=True).request.path == "/office/first-start"
    form = {"email": "first@example.com", "password": PASSWORD}
    assert "not the token" in client.submit("/office/first-start", {**form, "token": "guess"}).text
    assert "Get started" in client.submit("/office/first-start", {**form, "token": token}).text
    again = world.app.test_client().submit("/office/first-start", {**form, "email": "b@example.com", "token": token})
    assert (again.status_code, [user.role for user in rows(User)], first_start_hint()) == (404, ["admin"], None)


@pytest.mark.parametrize("email", ["admin@example.com", "nobody@example.com"])
def test_guessing_is_throttled_for_known_and_unknown_addresses_alike(world, email):
    world.user()
    client = world.app.test_client()
    assert {log_in(client, email.upper() if n % 2 else email, "wrong password").status_code for n in range(10)} == {200}
    assert log_in(client, email).status_code == 429
    world.clock.advance(minutes=16)
    log_in(client, email)
    assert is_in(client) == (email == "admin@example.com")


def test_idle_login_ends(world):
    client = world.staff()
    for _ in range(2):
        world.clock.advance(minutes=50)
        assert is_in(client)
    world.clock.advance(minutes=61)
    assert not is_in(client)


def test_deactivating_ends_logins_for_good_and_one_administrator_stays(world):
    admin, clerk, page = world.staff(), world.staff("clerk"), f"/office/users/{world.user('clerk').id}"
    admin.submit(f"{page}/deactivate")
    assert not is_in(world.app.test_client()) and not is_in(clerk)
    admin.submit(f"{page}/activate")
    assert not is_in(clerk)
    own = f"/office/users/{world.user().id}"
    assert "last administrator" in admin.submit(f"{own}/deactivate").text
    assert "last administrator" in admin.submit(f"{own}/role", {"role": "viewer"}).text
    assert is_in(admin)


def test_new_user_chooses_a_password_by_a_link_that_works_once(world):
    shown = world.staff().submit("/office/users/new", {"email": "New@example.com", "role": "viewer"}).text
    link, client = re.search(r"<code>(.*?)</code>", shown)[1], world.app.test_client()
    for password in ("my own pässword", "somebody else's password"):
        client.submit(link, {"password": password, "password_confirm": password})
    log_in(client, "new@example.com", "my own pässword")
    assert is_in(client)


def test_reset_mail_links_to_the_configured_address(world):
    client = world.app.test_client()
    known = client.submit("/office/reset", {"email": world.user().email}, headers={"X-Forwarded-Host": "other.example"})
    unknown = client.submit("/office/reset", {"email": "nobody@example.com"})
    assert known.status_code == unknown.status_code
    (mail,) = rows(Mail)
    assert f"{world.settings.base_url}/office/reset/" in mail.text


def test_required_authenticator_app_is_set_up_at_login_and_each_code_works_once(world):
    SECOND_FACTOR_REQUIRED.set(True)
    client, email = world.app.test_client(), world.user().email
    assert log_in(client, email).request.path == "/office/tf-setup"
    shown = client.submit("/office/tf-setup", {"setup": "authenticator"}).text
    app = TOTP(re.search(r"<code>(.*?)</code>", shown)[1])
    assert not is_in(client)
    client.submit("/office/tf-validate", {"code": (used := app.generate().token)})
    assert is_in(client)
    assert app.base32_key not in fresh(world.user()).tf_totp_secret
    other = world.app.test_client()
    assert log_in(other, email).request.path == "/office/tf-validate"
    other.submit("/office/tf-validate", {"code": used})
    assert not is_in(other)
    other.submit("/office/tf-validate", {"code": app.generate(time.time() + 30).token})
    assert is_in(other)


@pytest.mark.parametrize("environment", [{"base_url": "https://pay.example.com", "proxies": "1"}])
def test_behind_a_proxy_cookies_are_secure_and_limits_are_per_client(world):
    world.user()
    login = world.buyer.get("/office/login")
    assert {"Secure", "HttpOnly", "SameSite=Lax", "Path=/office"} <= set(login.headers["Set-Cookie"].split("; "))
    assert "max-age" in login.headers["Strict-Transport-Security"]
    assert "frame-ancestors 'none'" in login.headers["Content-Security-Policy"]

    def guess(forwarded):
        return world.buyer.post("/pay/guess/to/acme", headers={"X-Forwarded-For": forwarded}).status_code

    # What the client itself puts in front of the proxy's entry does not count.
    assert [guess(f"198.51.100.{n}, 192.0.2.1") for n in range(61)] == [404] * 60 + [429]
    assert guess("192.0.2.2") == 404


def test_strangers_cannot_send_large_bodies(world):
    assert world.buyer.post("/office/login", data={"email": "x" * 2**21}).status_code == 413


def test_health(world):
    assert world.buyer.get("/healthz").json == {"status": "ok"}
    (world.settings.home / "keys.json").rename(world.settings.home / "away")
    assert world.buyer.get("/healthz").status_code == 503


def test_logs_hold_no_link_secret_or_whole_iban(world, caplog):
    world.provider()
    link = world.link(world.invoice())
    secrets = [
        link.split("/")[-3],
        world.sandbox.stripe.secret_key,
        "DE89370400440532013000",
        "DE89 3704 0044 0532 0130 00",
        "hunter2",
    ]
    logging.getLogger("any").warning("GET %s with %s for %s or %s by smtp://me:%s@host", link, *secrets[1:])
    line = redacted(caplog.text)
    assert [secret for secret in secrets if secret in line] == []
    assert "DE89…3000" in line


def test_a_structured_log_has_one_redacted_object_on_each_line():
    logging_twice = (
        "from shared.core.logs import configure_logging, logging; configure_logging();"
        "logging.warning('two\\nlines'); logging.error('to %s', 'DE89370400440532013000')"
    )
    environment = os.environ | {"TALLYPORT_LOG_FORMAT": "json"}
    log = subprocess.run([sys.executable, "-c", logging_twice], cwd=ROOT, env=environment, capture_output=True).stderr
    lines = [(line["level"], line["message"]) for line in map(json.loads, log.splitlines())]
    assert lines == [("WARNING", "two\nlines"), ("ERROR", "to DE89…3000")]
