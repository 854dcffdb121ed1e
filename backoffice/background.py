"""Long work: it runs in the background, and its page shows how far it has come."""

from typing import Any

from flask import flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from backoffice.blueprint import office, requires
from shared.access.users import Role
from shared.core.db import db, get
from shared.core.i18n import _
from shared.jobs import dispatch
from shared.jobs.work import Handler, Work, WorkStatus

PATIENCE_SECONDS = 3.0  # what is done by then needs no progress page


def in_background(handler: Handler, next_url: str, **arguments: Any) -> ResponseReturnValue:
    """Have the work done. The user goes on to `next_url`, with the work's summary, once it is."""
    return watch(handler.enqueue(next_url, **arguments))


def watch(work_id: int) -> ResponseReturnValue:
    dispatch.start(work_id)
    dispatch.wait_for([work_id], PATIENCE_SECONDS)
    return redirect(url_for("office.progress", work_id=work_id), 303)


@office.get("/progress/<int:work_id>")
@requires(Role.VIEWER)
def progress(work_id: int) -> ResponseReturnValue:
    db.session.expire_all()
    work = get(Work, work_id)
    if work.finished_at and work.next_url and not work.problems:
        flash(work.message or _("Done."), "error" if work.status is WorkStatus.FAILED else "success")
        return redirect(work.next_url, 303)
    return render_template("office/progress.html", work=work)
