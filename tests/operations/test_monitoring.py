"""What an operator sees of an installation: health, metrics, the log, nightly jobs, the daily mail and the doctor."""

import json
import logging
import zipfile
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import update

from sandbox.simulators.base import Fault
from shared.access.tokens import add_token, find_token, revoke_token
from shared.access.users import Role
from shared.core import call_log
from shared.core.db import db, transaction
from shared.core.errors import Refusal
from shared.core.keys import keyring
from shared.core.pause import pause
from shared.core.settings import Settings
from shared.jobs.heartbeats import Source, beat
from shared.jobs.scheduler import tick
from shared.jobs.schedules import Schedule, all_schedules, fire
from shared.jobs.work import perform
from shared.ledger.accounts import PaymentMethod
from shared.ledger.entries import Entry
from shared.messaging.sending import send_waiting
from shared.operations.backlogs import FOR_STAFF
from shared.setup.entities import save_entity
from tests.messaging.test_mail import post  # noqa: F401
from tests.support.world import fresh


def run_job(name):
    schedule = next(schedule for schedule in all_schedules() if schedule.job_name == name)
    perform(fire(schedule.id))
    return fresh(schedule)


def use_settings(world, **values):
    extensions = world.app.extensions
    extensions["tallyport.settings"] = replace(extensions["tallyport.settings"], **values)


def test_jobs_are_healthy_only_while_a_worker_is_alive(world):
    def health():
        return world.buyer.get("/healthz/jobs").status_code

    all_schedules()
    with transaction():
        db.session.execute(update(Schedule).values(active=False))
    assert (world.buyer.get("/healthz").status_code, health()) == (200, 503)
    tick()
    world.clock.advance(minutes=4)
    assert health() == 200
    world.clock.advance(minutes=2)
    assert health() == 503
    tick()
    assert health() == 200
    world.clock.advance(hours=-3)  # the last beat came from a clock that ran ahead
    assert health() == 503


def test_metrics_and_log_tell_of_a_charge_without_an_answer(world, caplog):
    secret = add_token("prometheus", Role.VIEWER)

    def scrape(token=secret):
        return world.buyer.get("/metrics", headers={"Authorization": f"Bearer {token}"})

    def figures():
        families = text_string_to_metric_families(scrape().text)
        samples = (sample for family in families for sample in family.samples)
        return {(s.name.removeprefix("tallyport_"), *sorted(s.labels.values())): s.value for s in samples}

    before = figures()
    assert before["job_last_success_timestamp_seconds", "acme", "payments"] == before["paused",] == 0
    for number, kind in enumerate(("stripe", "mollie")):
        invoice = world.invoice(customer=f"C-{number}", payment_method=PaymentMethod.ONLINE)
        world.token(invoice.account, world.provider(kind))
    world.sandbox.simulators["mollie"].fail(Fault.DROP_ANSWER, "/payments", times=9)
    with caplog.at_level(logging.INFO, call_log.log.name), caplog.at_level(logging.INFO):
        run_job("payments")
    pause()

    after = figures()
    lines = [record.getMessage() for record in caplog.records]
    for kind in ("stripe", "mollie"):
        counted = sum(
            after[key] - before.get(key, 0) for key in after if key[0] == "provider_calls_total" and kind in key
        )
        assert counted == sum(line.startswith(kind) for line in lines) == len(world.sandbox.simulators[kind].calls)
    assert any(line.startswith("stripe POST /stripe/v1/payment_intents: 200 in ") for line in lines)
    assert any(line.startswith("mollie POST") and "no answer" in line for line in lines)
    assert sum(line.startswith("Job payments for acme done in ") for line in lines) == 1
    assert after["unknown_outcomes", "provider_call"] == after["paused",] == 1
    assert after["job_last_success_timestamp_seconds", "acme", "payments"] == pytest.approx(
        world.clock().timestamp(), abs=300
    )

    revoke_token(find_token("prometheus").id)
    assert [world.buyer.get("/metrics").status_code, scrape("wrong").status_code, scrape().status_code] == [401] * 3


def test_the_nightly_check_raises_a_task_until_the_books_add_up(world):
    def set_initial_amount(amount):
        with transaction():
            db.session.connection().execute(update(Entry.__table__).values(initial_amount=amount))

    world.invoice("100.00", "R-1")
    succeeded = run_job("check").last_success_at
    set_initial_amount(12000)
    schedule = run_job("check")
    assert "R-1" in schedule.last_error and schedule.last_success_at == succeeded
    assert world.tasks() == ["job_failed"]
    set_initial_amount(10000)
    assert (run_job("check").last_error, world.tasks()) == (None, [])


def test_scheduled_backups_keep_the_newest_and_touch_no_other_file(world, tmp_path):
    assert "backup" not in [schedule.job_name for schedule in all_schedules()]
    folder = tmp_path / "backups"
    use_settings(world, backup_folder=folder, backups_kept=2)
    assert "does not exist" in run_job("backup").last_error
    folder.mkdir()
    others = {folder / "by hand.zip", folder / "tallyport-0badc0de-20200101-000000.zip"}
    for other in others:
        other.touch()
    made = []
    for _night in range(3):
        world.clock.advance(days=1)
        assert run_job("backup").last_error is None
        (new,) = set(folder.iterdir()) - others - set(made)
        made.append(new)
    assert set(folder.iterdir()) == others | set(made[1:])
    assert zipfile.ZipFile(made[-1]).namelist() == ["manifest.json", "database", "keys.json"]

    world.provider()
    use_settings(world, base_url="https://copy.example.com")
    assert "may be a copy" in run_job("backup").last_error
    assert set(folder.iterdir()) == others | set(made[1:])


@pytest.mark.parametrize("value", ["0", "-1", "two"])
def test_keeping_no_backup_is_refused(value):
    with pytest.raises(Refusal, match="TALLYPORT_BACKUP_KEEP must be a number"):
        Settings.from_environment({"TALLYPORT_BACKUP_KEEP": value})


def test_the_daily_mail_goes_once_to_those_who_asked_and_only_if_something_waits(world, post):  # noqa: F811
    def mails():
        run_job("daily-mail")
        send_waiting()
        return post.got

    post.open()
    post.use("smtp://127.0.0.1:{port}?from=office@example.com")
    world.user("admin")
    world.staff("clerk").submit("/office/profile", {"locale": "de", "daily_mail": "y"})
    assert mails() == []
    pause()
    assert len(mails()) == len(mails()) == 1
    ((recipients, mail),) = post.got
    assert recipients == ["clerk@example.com"] and "angehalten" in mail.get_content()
    assert f"{world.settings.base_url}/office/profile" in mail.get_content()
    world.clock.advance(days=1)
    assert len(mails()) == 2


def test_every_page_that_the_daily_mail_links_to_exists(world):
    approver = world.staff("approver")
    assert {approver.get(backlog.path, follow_redirects=True).status_code for backlog in FOR_STAFF} == {200}


def test_the_doctor_names_each_fault_and_is_content_once_they_are_mended(world, server, post):  # noqa: F811
    def problems(*flags):
        result = world.command("doctor", "--json", *flags)
        found = [finding for finding in json.loads(result.stdout)["findings"] if finding["health"] == "problem"]
        assert result.exit_code == bool(found) and all(finding["remedy"] for finding in found)
        return {finding["subject"]: finding["text"] for finding in found}

    stripe = world.sandbox.simulators["stripe"]
    world.provider()
    post.use()
    keyring().path.chmod(0o644)
    use_settings(world, backup_folder=world.settings.home)
    beat(Source.BACKUP)
    world.clock.advance(days=3)
    right_key, stripe.secret_key = stripe.secret_key, "sk_test_replaced_at_the_provider"

    found = problems()
    assert set(found) == {"keys", "worker", "mail", "provider stripe", "clock", "backup"}
    assert "does not answer" in found["mail"] and "3 days old" in found["backup"]
    assert "seconds ahead of that of stripe" in found["clock"]

    world.clock.advance(days=-3)
    stripe.secret_key = right_key
    keyring().path.chmod(0o600)
    post.open()
    save_entity("acme", {"email": "billing@example.com"})
    beat(Source.WORKER)
    assert problems() == {}

    calls = len(stripe.calls)
    use_settings(world, base_url="https://copy.example.com")
    assert set(problems("--offline")) == {"address", "pause"} and len(stripe.calls) == calls
    keyring().path.unlink()
    assert "is missing" in world.command("doctor").stdout
