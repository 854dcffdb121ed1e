"""Previews, which read a whole file or everything that is due."""

import json
from collections.abc import Callable
from datetime import timedelta
from io import BytesIO
from typing import Any

from flask import abort, current_app, request

from backoffice.background import as_on_a_page, once_in_background, own_work
from shared.access.users import Role
from shared.core import clock
from shared.core.errors import Refusal
from shared.core.i18n import _, current_locale
from shared.jobs import work_files
from shared.jobs.work import Handler, Progress, Summary, Work, WorkStatus, current_work_id


class Preview:
    """What a page shows, worked out by compute(progress, **arguments) as JSON; in the background if it is large.

    Markup comes back from there as plain text, so the template marks it as safe.
    """

    AT_ONCE = 2000  # rows
    FRESH_FOR = timedelta(minutes=10)

    def __init__(self, name: str, title: str, role: Role, compute: Callable[..., dict[str, Any]]) -> None:
        self._compute, self._handler = compute, Handler(name, title, self._work_out, private_to=role)

    def _work_out(self, progress: Progress, language: str, arguments: dict[str, Any]) -> Summary:
        with as_on_a_page():
            result = self._compute(progress, **arguments)
        work_files.store(current_work_id(), BytesIO(json.dumps(result).encode()))
        return Summary(_("The preview is ready."))

    def result(self, url: str, *, large: bool, **arguments: Any) -> dict[str, Any]:
        """The preview's values. If they are not ready, the user is led to the progress page and from there back to
        `url`.

        `url` must have a query string.
        """
        if not large:
            return self._compute(lambda done, total: None, **arguments)
        asked = {"language": current_locale().language, "arguments": arguments}
        fresh = Work.finished_at > clock.now() - self.FRESH_FOR
        work = own_work(self._handler, asked, fresh) if "ready" in request.args else None
        if work and work.status is WorkStatus.FAILED:
            raise Refusal(work.message)
        if not (content := b"".join(work_files.read(work.id)) if work else b""):
            abort(current_app.make_response(once_in_background(self._handler, f"{url}&ready=1", **asked)))
        return dict(json.loads(content))
