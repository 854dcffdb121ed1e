"""The daily mail to each user who has asked for it. It holds counts and links, but no customer's name or amount."""

from datetime import timedelta

from flask_babel import force_locale
from sqlalchemy import select

from shared.access.users import Role, User
from shared.core import clock
from shared.core.db import db, get, transaction
from shared.core.i18n import N_, _
from shared.core.pause import current_pauses, may_be_a_copy
from shared.core.settings import settings
from shared.core.tasks import KINDS
from shared.jobs.registry import job
from shared.messaging.mails import queue_staff_mail
from shared.messaging.server_settings import has_mail_server
from shared.operations import backlogs

# Long enough that a repeated run sends nothing, and short enough for the day on which the clocks go forward.
_AT_MOST_EVERY = timedelta(hours=20)


@job("daily-mail", N_("Tell staff what needs them"), cron="45 7 * * mon-fri")
def send_daily_mails() -> None:
    readers = db.session.scalars(select(User.id).where(User.active, User.daily_mail).order_by(User.id)).all()
    if not readers or not has_mail_server() or may_be_a_copy():
        return
    tasks, waiting = backlogs.open_tasks_by_kind(), backlogs.sizes(backlogs.FOR_STAFF)
    for user_id in readers:
        with transaction():
            user = get(User, user_id, lock=True)
            if user.daily_mail_at and abs(clock.now() - user.daily_mail_at) < _AT_MOST_EVERY:
                continue
            with force_locale(user.locale or "en"):
                if parts := _parts(user.role, tasks, waiting):
                    way_out = _("You can switch this mail off in your profile:") + _link("/office/profile")
                    queue_staff_mail(user.email, _("Tallyport: what needs you today"), "\n\n".join([*parts, way_out]))
                    user.daily_mail_at = clock.now()


def _parts(role: Role, tasks: dict[str, int], waiting: dict[str, int]) -> list[str]:
    parts = []
    if current_pauses():
        parts.append(_("Tallyport is paused, so nothing is collected, paid out or sent.") + _link("/office/"))
    if tasks:
        lines = [f"- {_(KINDS[kind].title) if kind in KINDS else kind}: {count}" for kind, count in tasks.items()]
        parts.append("\n".join([_("Tasks") + ":", *lines]) + _link("/office/tasks"))
    for backlog in backlogs.FOR_STAFF:
        if waiting[backlog.name] and role.includes(backlog.role):
            parts.append(f"{_(backlog.label)}: {waiting[backlog.name]}{_link(backlog.path)}")
    return parts


def _link(path: str) -> str:
    return f"\n{settings().base_url}{path}"
