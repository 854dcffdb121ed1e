"""A year of reminders for each seed. SEEDS=0-49 plays more, and GUARDS=all takes out each guard below."""

import logging
import os
from datetime import timedelta

import pytest
from sqlalchemy import update

from shared.core.db import db
from shared.dunning import assessing, history, obstacles, running
from shared.dunning import last_check as reminder_check
from shared.dunning.records import Reminder
from shared.messaging import last_check
from shared.messaging.templates import MailKind
from tests.support.reminder_year.judge import Guilty
from tests.support.reminder_year.life import Life

FIRST, _dash, LAST = os.environ.get("SEEDS", "0").partition("-")
MUST_HAPPEN = (
    *("part payment", "credit", "dispute", "promise", "pay_slowly", "returned debit"),
    *("outage", "deferred", "crash", "second worker", "by itself", "level 3", "fees", "chased to the end"),
)


@pytest.mark.parametrize("seed", range(int(FIRST), int(LAST or FIRST) + 1))
def test_a_year(chaser, monkeypatch, caplog, seed):
    happened = Life(chaser, seed, monkeypatch).play()
    assert [
        record.exc_text or record.getMessage() for record in caplog.records if record.levelno >= logging.ERROR
    ] == []
    if seed == 0:
        assert [name for name in MUST_HAPPEN if not happened[name]] == []


def _unchecked(books, reminders):
    return {
        reminder.id: assessing.Case(reminder.account, "EUR", reminder.plan, automatic=True) for reminder in reminders
    }


def _forgetting_the_hand_over(books, mail):
    db.session.execute(update(Reminder).filter_by(mail_id=mail.id).values(left_on=None))
    return reminder_check.check_reminder(books, mail)


def _only_untouched(entity_id, owed=assessing.owed):
    return [*owed(entity_id), assessing.Entry.assigned_amount == 0]


# For each guard: what takes its place, and the offences of which the judge may then find Tallyport guilty.
GUARDS = {
    "last check": (
        [(reminder_check, "refresh", _unchecked)],
        "paid, held, under way, promised, wrong amount, credit ignored",
    ),
    "quiet week": ([(history, "QUIET", timedelta())], "two in a week"),
    "cut-off mail": ([(last_check, "_checks", {MailKind.REMINDER: _forgetting_the_hand_over})], "two in a week"),
    "gate": ([(obstacles, "objections", lambda *_, **__: {})], "held, paid"),
    "promises": ([(obstacles, "promised_days", lambda *_: {})], "promised"),
    "own money": ([(assessing, "awaiting_own_money", lambda _: set())], "credit ignored"),
    "statements": (
        [(module, "stale_statements", lambda *_: None) for module in (running, reminder_check)],
        "unreviewed",
    ),
    "part payments": ([(assessing, "owed", _only_untouched)], "not chased"),
}


@pytest.mark.parametrize("guard", GUARDS if os.environ.get("GUARDS") == "all" else ["last check"])
def test_the_judge_notices_a_missing_guard(chaser, monkeypatch, guard):
    patches, offences = GUARDS[guard]
    for patch in patches:
        monkeypatch.setattr(*patch)
    with pytest.raises(Guilty) as verdict:
        Life(chaser, int(FIRST), monkeypatch).play()
    assert verdict.value.offence in offences.split(", "), verdict.value
