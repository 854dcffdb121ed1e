"""Finding what is wrong with an installation, and saying how to mend it. Its words are for the command line."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from urllib.parse import urlsplit

import httpx
from sqlalchemy import func, select

from shared.core import call_log, clock, installation
from shared.core.db import db, on_sqlite, release
from shared.core.errors import Refusal
from shared.core.keys import keyring
from shared.core.last_use import clock_has_jumped, last_use
from shared.core.pause import current_pauses
from shared.core.settings import settings
from shared.jobs.heartbeats import Source, last_beat, worker_is_alive
from shared.jobs.schedules import all_schedules
from shared.ledger.entities import all_entities
from shared.messaging.server_settings import current_server
from shared.messaging.smtp import THIS_MACHINE
from shared.providers.configuration import all_providers
from shared.providers.connection import failed, finding_of, run_connection_test, subject_of

# Stripe's webhooks are refused from five minutes on, and the codes of authenticator apps even sooner.
_CLOCK_TOLERANCE = timedelta(seconds=60)
_OLDEST_BACKUP = timedelta(days=2)
_LEAST_FREE_BYTES = 500 * 2**20
_SET_THE_CLOCK = "Set the server's clock, and keep it right with NTP (`timedatectl set-ntp true`)."


class Health(StrEnum):
    OK = "ok"
    WARNING = "warning"
    PROBLEM = "problem"


@dataclass(frozen=True)
class Finding:
    subject: str
    health: Health
    text: str
    remedy: str = ""


def examine(*, offline: bool = False) -> Iterator[Finding]:
    """Yield the findings as they are made. With `offline`, no connection is opened except to the database."""
    try:
        installation.verify()
    except Refusal as refusal:
        yield Finding("installation", Health.PROBLEM, str(refusal))
        return
    call_log.clock_leads.clear()
    yield from _keys()
    yield from _disk()
    yield from _address(offline)
    yield from _worker()
    yield from _mail(offline)
    yield from _providers(offline)
    yield _clock()  # after the providers, whose answers tell the time
    yield _backup()
    for pause in current_pauses():
        text = f"Nothing is collected, paid out or sent. {pause.explanation}"
        yield Finding("pause", Health.PROBLEM, text, "Once the cause is gone, run `tallyport resume`.")


def _keys() -> Iterator[Finding]:
    path = keyring().path
    if path.stat().st_mode & 0o007:
        yield Finding("keys", Health.PROBLEM, f"Every user of this machine has access to {path}.", f"chmod 600 {path}")
    else:
        yield Finding("keys", Health.OK, "The keys fit the database.")


def _disk() -> Iterator[Finding]:
    if (free := shutil.disk_usage(settings().home).free) < _LEAST_FREE_BYTES:
        text = f"Only {free // 2**20} MB are free in {settings().home}."
        yield Finding("disk", Health.PROBLEM, text, "Free some space. Nothing can be booked on a full disk.")


def _address(offline: bool) -> Iterator[Finding]:
    url, known = settings().base_url, last_use()
    if known.has_other_address:
        text = f"TALLYPORT_BASE_URL is {url} here, but the installation runs under {known.base_url}."
        yield Finding("address", Health.PROBLEM, text, "Give this command the same settings as the server.")
        return
    if urlsplit(url).hostname in THIS_MACHINE:
        text = f"Links lead to {url}, which customers and providers cannot reach."
        yield Finding("address", Health.WARNING, text, "Set TALLYPORT_BASE_URL to the public address.")
    elif not settings().is_https:
        text = f"{url} is not encrypted, so links and passwords can be read on their way."
        yield Finding("address", Health.PROBLEM, text, "Put a TLS proxy in front, and use its https address.")
    elif not settings().proxies:
        text = "TALLYPORT_PROXIES is 0, so the rate limits cannot tell the clients behind the proxy apart."
        yield Finding("address", Health.WARNING, text, "Set TALLYPORT_PROXIES=1.")
    release()
    if offline:
        return
    if cause := _why_unreachable(url):
        remedy = "Start the web process, and check the proxy, its certificate and the DNS entry."
        yield Finding("address", Health.PROBLEM, f"{url}/healthz cannot be reached from here: {cause}", remedy)
    else:
        yield Finding("address", Health.OK, f"{url} answers.")


def _why_unreachable(url: str) -> str | None:
    try:
        answer = httpx.get(f"{url}/healthz", timeout=10, trust_env=False)
    except httpx.HTTPError as error:
        return str(error) or type(error).__name__
    if answer.status_code != 200:
        return f"HTTP {answer.status_code}"
    return None if answer.text.replace(" ", "").strip() == '{"status":"ok"}' else "another program answers there"


def _worker() -> Iterator[Finding]:
    if worker_is_alive():
        yield Finding("worker", Health.OK, "A worker is running.")
    else:
        last = last_beat(Source.WORKER)
        since = f"since {_moment(last)}" if last else "yet"
        text = f"No worker has run {since}, so nothing is collected, sent or fetched."
        yield Finding("worker", Health.PROBLEM, text, "Start `tallyport worker` with the same settings as the web.")
    for schedule in all_schedules():
        if schedule.active and schedule.last_error:
            text = f"The job “{schedule.job.title}” failed: {schedule.last_error}"
            remedy = f"Remove the cause, and run it again at {settings().base_url}/office/schedules/{schedule.id}."
            yield Finding("worker", Health.PROBLEM, text, remedy)


def _mail(offline: bool) -> Iterator[Finding]:
    remedy = "Set the mail server under Settings → Mail server in the back office, or with TALLYPORT_SMTP_URL."
    try:
        server = current_server()
        if server is None:
            yield Finding("mail", Health.WARNING, "No mail server is set up, so no mail is sent.", remedy)
            return
        for entity in all_entities():
            if not (entity.email or server.sender):
                text = f"{entity.company} has no address to send mail from."
                yield Finding(
                    "mail", Health.PROBLEM, text, "Enter the company's e-mail address under Settings → Company."
                )
        release()
        if offline:
            yield Finding("mail", Health.OK, f"{server.host} is set up. It was not tried.")
            return
        try:
            with server.connected():
                yield Finding("mail", Health.OK, f"{server.host} accepts the connection. No mail was sent.")
        except OSError as error:
            yield Finding("mail", Health.PROBLEM, server.explain(error), remedy)
    except Refusal as refusal:
        yield Finding("mail", Health.PROBLEM, str(refusal), remedy)


def _providers(offline: bool) -> Iterator[Finding]:
    for provider in all_providers():
        subject, remedy = f"provider {provider.name}", f"See {settings().base_url}/office/providers/{provider.id}."
        if provider.kept_failing:
            yield Finding(subject, Health.PROBLEM, "It was deactivated, because calls to it kept failing.", remedy)
        if not provider.active:
            continue
        if provider.paused_at:
            yield Finding(subject, Health.PROBLEM, f"Collection is paused. {provider.pause_cause}", remedy)
        if provider.test_mode:
            yield Finding(subject, Health.WARNING, "It has a test key, so no real money moves.", remedy)
        if offline:
            continue
        faults = failed(run_connection_test(provider.id))
        for fault in faults:
            yield Finding(subject, Health.PROBLEM, f"{subject_of(fault)}: {finding_of(fault)}", remedy)
        if not faults:
            yield Finding(subject, Health.OK, "It passes the connection test.")


def _clock() -> Finding:
    known, now, leads = last_use(), clock.now(), dict(call_log.clock_leads)
    if known.alive_at and clock_has_jumped(known):
        text = f"The clock shows {_moment(now)}, but Tallyport last ran on {_moment(known.alive_at)}."
        return Finding("clock", Health.PROBLEM, text, f"{_SET_THE_CLOCK} If it is right, run `tallyport resume`.")
    if not on_sqlite():
        leads["PostgreSQL"] = now - db.session.scalar(select(func.clock_timestamp()))
    if (beat := last_beat(Source.WORKER)) and beat > now + _CLOCK_TOLERANCE:
        leads["the worker"] = now - beat
    for name, lead in leads.items():
        if abs(lead) > _CLOCK_TOLERANCE:
            side = "ahead of" if lead > timedelta() else "behind"
            text = f"The clock is {round(abs(lead).total_seconds())} seconds {side} that of {name}."
            return Finding("clock", Health.PROBLEM, text, _SET_THE_CLOCK)
    if leads:
        return Finding("clock", Health.OK, f"The clock agrees with {', '.join(leads)}.")
    return Finding("clock", Health.OK, f"The clock shows {_moment(now)}. There is no other to compare it with.")


def _backup() -> Finding:
    last = last_beat(Source.BACKUP)
    if last and clock.now() - last < _OLDEST_BACKUP:
        return Finding("backup", Health.OK, f"The last backup is of {_moment(last)}.")
    text = f"The last backup is {(clock.now() - last).days} days old." if last else "Tallyport knows of no backup."
    if settings().backup_folder:
        remedy = "Check that the schedule “Make a backup” is on and a worker runs, or run `tallyport backup FILE`."
    else:
        remedy = "Set TALLYPORT_BACKUP_DIR for a backup every night, or run `tallyport backup FILE`."
    # An operator may well back up by other means, unless Tallyport has been told to do it.
    return Finding("backup", Health.PROBLEM if last and settings().backup_folder else Health.WARNING, text, remedy)


def _moment(when: datetime) -> str:
    return f"{when:%Y-%m-%d %H:%M} UTC"
