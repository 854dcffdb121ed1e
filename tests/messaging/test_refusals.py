"""What mail servers answer, and what becomes of the mail and of those behind it."""

import pytest
from sqlalchemy import update

from shared.core.db import db, transaction
from shared.core.errors import Refusal
from shared.jobs.registry import JOBS
from shared.messaging.mails import queue_staff_mail
from shared.messaging.outbox import Mail
from shared.messaging.replies import Meaning, Reply
from shared.messaging.sending import send_again, send_waiting
from shared.setup.entities import save_entity
from tests.messaging.test_mail import mailed, post  # noqa: F401
from tests.support.post_office import HANG_UP
from tests.support.world import rows

GMAIL_QUOTA = "550 5.4.5 Daily user sending quota exceeded. - gsmtp"


@pytest.fixture
def three(world, post):  # noqa: F811
    """The mail server, with three mails waiting for it."""
    post.open()
    post.use()
    for customer in ("C-1", "C-2", "C-3"):
        mailed(world, customer=customer)
    return post


def statuses():
    return [mail.status for mail in rows(Mail)]


def change_first(**values):
    with transaction():
        db.session.execute(update(Mail).filter_by(id=1).values(**values))


def test_a_refused_sender_fails_its_mail_alone_and_a_corrected_one_is_used(world, three):
    change_first(sender="other@example.com")
    three.refusals["other@example.com"] = "553 5.7.1 Sender address rejected: not owned by user"
    assert (send_waiting(), statuses(), world.tasks()) == (2, ["Failed", "Sent", "Sent"], ["mail_failed"])
    save_entity("acme", {"email": "right@example.com"})
    send_again(1)
    assert (send_waiting(), three.got[-1][1]["From"]) == (1, "Acme GmbH <right@example.com>")


def test_at_the_daily_quota_sending_waits_and_goes_on(world, three):
    three.quota, three.over_quota = 1, GMAIL_QUOTA
    assert (send_waiting(), statuses(), three.attempts) == (1, ["Sent", "Waiting", "Waiting"], 2)
    assert (JOBS["mail"].is_wanted(), world.tasks()) == (False, [])
    assert "5.4.5 Daily user" in world.staff().get("/office/mails").text
    for _ in range(12):
        world.clock.advance(hours=3)
        assert (JOBS["mail"].is_wanted(), send_waiting()) == (True, 0)
    assert (statuses(), world.tasks()) == (["Sent", "Waiting", "Waiting"], ["mail_delayed"])
    three.quota = None
    assert (send_waiting(), world.tasks(), len(three.got)) == (2, [], 3)


def test_a_server_that_takes_few_mails_on_a_connection_gets_a_new_one(world, three):
    three.per_connection, three.over_quota = 1, "421 4.7.0 Too many messages in this session"
    assert (send_waiting(), world.tasks()) == (3, [])


def test_a_mail_at_which_the_server_hangs_up_blocks_no_other(world, three):
    three.refusals["c-1@example.com"] = HANG_UP
    assert (send_waiting(), statuses()) == (2, ["Waiting", "Sent", "Sent"])
    for _ in range(8):
        world.clock.advance(days=1)
        send_waiting()
    assert (statuses()[0], world.tasks()) == ("Failed", ["mail_failed"])


@pytest.mark.parametrize(
    "damage", [{"entry_id": 999}, {"sealed_content": "1.mails." + "A" * 60}], ids=["checking", "rendering"]
)
def test_a_mail_that_cannot_be_prepared_is_set_aside(world, three, damage):
    change_first(**damage)
    assert (send_waiting(), statuses(), world.tasks()) == (2, ["Failed", "Sent", "Sent"], ["mail_set_aside"])


def test_a_mail_without_a_sender_waits_and_blocks_no_other(world, three):
    change_first(sender=None)
    save_entity("acme", {"email": None})
    with pytest.raises(Refusal, match="no sender"):
        send_waiting()
    assert statuses() == ["Waiting", "Sent", "Sent"]


def test_a_password_reset_goes_ahead_of_the_customers_mails(world, three):
    with transaction():
        queue_staff_mail("clerk@example.com", "Your password", "A link")
    send_waiting()
    assert three.got[0][0] == ["clerk@example.com"]


@pytest.mark.parametrize(
    ("reply", "meaning"),
    [
        (GMAIL_QUOTA, Meaning.QUOTA),
        ("550 5.4.5 Daily SMTP relay limit exceeded for user.", Meaning.QUOTA),
        ("454 Throttling failure: Daily message quota exceeded.", Meaning.QUOTA),
        ("554 5.2.0 STOREDRV.Submission.Exception:SubmissionQuotaExceededException", Meaning.QUOTA),
        ("550 5.7.233 Your message can't be sent because your tenant exceeded its limit", Meaning.QUOTA),
        ("550 5.7.705 Access denied, tenant has exceeded threshold", Meaning.QUOTA),
        *((f"550 5.2.25{digit} Sender throttled due to continuous errors.", Meaning.QUOTA) for digit in "12345"),
        ("554 5.7.1 <DATA>: Data command rejected: only 10 messages per day", Meaning.QUOTA),
        ("454 Throttling failure: Maximum sending rate exceeded", Meaning.BUSY),
        ("421 4.7.0 Try again later, closing connection.", Meaning.BUSY),
        ("432 4.3.2 Concurrent connections limit exceeded", Meaning.BUSY),
        ("530 5.7.0 Authentication required", Meaning.LOGIN),
        ("454 4.7.1 <a@example.com>: Relay access denied", Meaning.DEFERRED),
        ("452 4.2.2 The recipient's mailbox is over quota", Meaning.DEFERRED),
        ("552 5.3.4 Message size exceeds fixed limit", Meaning.TOO_LARGE),
        ("552 5.2.2 Mailbox quota exceeded", Meaning.REFUSED),
        ("554 5.2.252 SendAsDenied; a@example.com not allowed to send as b@example.com", Meaning.REFUSED),
        ("550 5.1.1 <daily-limit@example.com>: No such user", Meaning.REFUSED),
    ],
)
def test_a_reply_is_about_one_mail_or_about_all(reply, meaning):
    assert Reply(int(reply[:3]), reply[4:]).meaning is meaning
