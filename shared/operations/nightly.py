"""The jobs that look after the installation at night: checking the books, and making a backup."""

import logging
import re
import shutil

from shared.core import clock
from shared.core.backup import SCRATCH_PREFIX, back_up
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.keys import keyring
from shared.core.pause import may_be_a_copy
from shared.core.process_locks import holding
from shared.core.settings import settings
from shared.jobs.heartbeats import Source, beat
from shared.jobs.registry import job
from shared.ledger.check import check_books

log = logging.getLogger(__name__)

_MOST_LOGGED = 100


@job("check", N_("Check the books"), cron="50 2 * * *")
def check_on_schedule() -> None:
    if found := check_books():
        for discrepancy in found[:_MOST_LOGGED]:
            log.error("The books do not add up: %s", discrepancy)
        raise Refusal(
            _(
                "The books do not add up. “tallyport check” lists every discrepancy (%(count)s). The first: %(first)s",
                count=len(found),
                first=str(found[0]),
            )
        )


@job("backup", N_("Make a backup"), cron="30 1 * * *", is_offered=lambda: settings().backup_folder is not None)
def back_up_on_schedule() -> None:
    """Write a backup into TALLYPORT_BACKUP_DIR, and only then delete this installation's oldest ones there."""
    folder = settings().backup_folder
    if folder is None:
        raise Refusal(_("TALLYPORT_BACKUP_DIR is not set. Set it again, or switch this schedule off."))
    if may_be_a_copy():
        raise Refusal(_("This installation may be a copy, whose backups would replace those of the original."))
    # The folder is not created: if it is missing, the disk that should hold it is probably not mounted.
    if not folder.is_dir():
        raise Refusal(_("The backup folder %(folder)s does not exist.", folder=str(folder)))
    mark = keyring().fingerprint(1)[:8]  # keeps apart the installations that share a folder
    target = folder / f"tallyport-{mark}-{clock.now():%Y%m%d-%H%M%S}.zip"
    with holding("backup") as ours:
        if not ours:
            return
        try:
            for left_by_a_kill in folder.glob(f"{SCRATCH_PREFIX}tallyport-{mark}-*"):
                shutil.rmtree(left_by_a_kill)
            back_up(target)
            name = re.compile(rf"tallyport-{re.escape(mark)}-\d{{8}}-\d{{6}}\.zip")
            others = sorted(path for path in folder.iterdir() if name.fullmatch(path.name) and path != target)
            for old in others[: max(0, len(others) + 1 - settings().backups_kept)]:
                old.unlink()
        except OSError as error:
            cause = error.strerror or str(error)
            raise Refusal(_("Writing to %(folder)s failed: %(cause)s", folder=str(folder), cause=cause)) from error
    beat(Source.BACKUP)
