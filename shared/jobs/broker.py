"""Celery, for an installation on several machines. Its only task tells a worker to do one piece of work."""

import logging
from typing import TYPE_CHECKING, Any

from flask import current_app

from shared.core.errors import Refusal
from shared.core.keys import keyring
from shared.core.settings import settings
from shared.jobs.work import perform

if TYPE_CHECKING:
    from celery import Celery

log = logging.getLogger(__name__)

_TASK = "tallyport.perform"


def celery() -> "Celery":
    if "tallyport.celery" not in current_app.extensions:
        current_app.extensions["tallyport.celery"] = _make(current_app._get_current_object())  # type: ignore[attr-defined]
    return current_app.extensions["tallyport.celery"]


def _make(app: Any) -> "Celery":
    try:
        from celery import Celery
    except ImportError:
        raise Refusal("TALLYPORT_BROKER_URL needs Celery. Install tallyport[cluster].") from None
    made = Celery("tallyport", broker=settings().broker_url, set_as_current=False)
    made.conf.update(
        # The queue is named after the installation's first key, so that two installations can share a broker.
        task_default_queue=f"tallyport-{keyring().fingerprint(1)}",
        task_ignore_result=True,
        task_publish_retry=False,
        broker_connection_max_retries=None,
        broker_transport_options={"socket_connect_timeout": 2},
        worker_prefetch_multiplier=1,
        worker_hijack_root_logger=False,
        worker_enable_remote_control=False,
    )

    @made.task(name=_TASK, shared=False)
    def perform_work(work_id: int) -> None:
        with app.app_context():
            perform(work_id)

    return made


def send(work_id: int) -> None:
    broker = celery()
    try:
        with broker.connection_for_write() as connection:
            connection.ensure_connection(max_retries=0)
            broker.send_task(_TASK, [work_id], connection=connection, expires=60)
    except Exception as error:
        log.warning("The broker did not take work %s (%s). It will be sent again.", work_id, type(error).__name__)


def run_worker(threads: int) -> None:
    """Take work from the broker until the process is stopped."""
    options = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True, "quiet": True}
    celery().Worker(pool="threads", concurrency=threads, loglevel="WARNING", redirect_stdouts=False, **options).start()
