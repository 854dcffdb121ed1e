"""Long work: it runs in the background, and its page shows how far it has come."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

from flask import Response, current_app, flash, redirect, render_template, stream_with_context, url_for
from flask.typing import ResponseReturnValue
from flask_security import current_user
from sqlalchemy import select

from backoffice.blueprint import may, office, requires
from shared.access.users import Role
from shared.core.actors import current_actor
from shared.core.db import db
from shared.core.errors import NotFound
from shared.core.i18n import _
from shared.core.settings import settings
from shared.jobs import dispatch, work_files
from shared.jobs.work import Handler, Progress, Work, WorkStatus, visible_work

PATIENCE_SECONDS = 3.0  # what is done by then needs no progress page
MOST_SHOWN = 20


def in_background(handler: Handler, next_url: str, **arguments: Any) -> ResponseReturnValue:
    """Start background work and show its progress. When it is done, the user is led to `next_url` with its summary."""
    return watch(handler.enqueue(next_url, **arguments))


def once_in_background(handler: Handler, next_url: str, **arguments: Any) -> ResponseReturnValue:
    """Like `in_background`, but a second click or a reload shows the work that the first one started."""
    running = own_work(handler, arguments, Work.finished_at.is_(None))
    return watch(running.id if running else handler.enqueue(next_url, **arguments))


def own_work(handler: Handler, arguments: dict[str, Any], *conditions: Any) -> Work | None:
    query = select(Work).filter_by(handler=handler.name, actor=str(current_actor())).where(*conditions)
    return next((w for w in db.session.scalars(query.order_by(Work.id.desc())).all() if w.arguments == arguments), None)


def watch(work_id: int) -> ResponseReturnValue:
    dispatch.start(work_id)
    dispatch.wait_for([work_id], PATIENCE_SECONDS)
    return redirect(url_for("office.progress", work_id=work_id), 303)


def as_on_a_page() -> AbstractContextManager[Any]:
    """A stand-in request for background work, because columns, links and forms need a request."""
    return current_app.test_request_context(base_url=settings().base_url)


def beside_a_snapshot(progress: Progress) -> Progress:
    """Wrap `progress` so that it is noted in another session. Noting it in this one would end a database snapshot."""
    return lambda done, total: dispatch.in_thread(lambda: progress(done, total)).result()


def recent_work(*conditions: Any) -> Sequence[Work]:
    """The background work that the logged-in user has started, the newest first."""
    own = select(Work).filter_by(actor=str(current_user.actor)).where(*conditions)
    found = db.session.scalars(own.order_by(Work.id.desc()).limit(MOST_SHOWN))
    return [work for work in found if work.is_visible_to(current_user.actor, may)]


def _file_name(work: Work) -> str | None:
    return work.file_name if work.file_name and work_files.size_of(work) else None


@office.get("/progress/<int:work_id>")
@requires(Role.VIEWER)
def progress(work_id: int) -> ResponseReturnValue:
    db.session.expire_all()
    work = visible_work(work_id, may)
    failed = work.status is WorkStatus.FAILED
    # The user must learn how many rows an action had changed before it stopped.
    more_to_tell = work.problems or work.file_name or (failed and work.bookmark)
    if work.finished_at and work.next_url and not more_to_tell:
        flash(work.message or _("Done."), "error" if failed else "success")
        return redirect(work.next_url, 303)
    return render_template("office/progress.html", work=work, file_name=_file_name(work))


@office.get("/progress/<int:work_id>/file")
@requires(Role.VIEWER)
def work_file(work_id: int) -> Response:
    work = visible_work(work_id, may)
    if (name := _file_name(work)) is None:
        raise NotFound(_("The file is not there. Files are kept for a day."))
    headers = {"Content-Disposition": f"attachment; filename={name}", "Content-Length": str(work_files.size_of(work))}
    return Response(stream_with_context(work_files.read(work_id)), headers=headers, mimetype="application/octet-stream")
