"""The EBICS exchanges that run in the background, by schedule or at a user's request."""

from collections.abc import Iterable
from datetime import date

from sqlalchemy import select

from shared.banking.ebics.accesses import AccessStatus, BankAccess, Upload, UploadResult, all_accesses
from shared.banking.ebics.connection import lock_name
from shared.banking.ebics.fetching import EVERYTHING, REPORTS, Fetched, fetch
from shared.banking.ebics.h005.requests import Period
from shared.banking.ebics.renewal import check_expiry
from shared.banking.ebics.sending import finish_interrupted, send_order
from shared.banking.ebics.service_review import review_services
from shared.core.db import db
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.process_locks import holding
from shared.jobs.registry import job
from shared.jobs.work import Handler, Progress, Summary


def accesses_in_use(entity_id: int | None = None) -> list[BankAccess]:
    """Return the accesses that serve a bank account, except those that are being set up or were suspended."""
    resting = (AccessStatus.NEW, AccessStatus.WAITING, AccessStatus.SUSPENDED)
    return [
        access
        for access in all_accesses()
        if access.status not in resting and any(entity_id in (None, account.entity_id) for account in access.accounts)
    ]


def fetch_all(access_ids: Iterable[int], period: Period | None = None) -> Fetched:
    fetched = Fetched()
    for access_id in access_ids:
        fetch(access_id, period, into=fetched)
    return fetched


def finish_interrupted_uploads() -> None:
    """Close the uploads whose process died.

    This does not contact the bank, so no order stays Sending just because its access is out of use.
    """
    open_ones = select(Upload.access_id).filter_by(result=UploadResult.OPEN).distinct()
    for access_id in db.session.scalars(open_ones).all():
        with holding(lock_name(access_id)) as ours:
            if ours:
                finish_interrupted(access_id, None)


@job("statements", N_("Fetch statements"), cron="30 6 * * *")
def fetch_statements() -> None:
    fetched = fetch_all([access.id for access in accesses_in_use()])
    if fetched.problems:
        raise Refusal(" ".join(fetched.problems))


@job("bank-keys", N_("Watch the bank accesses"), cron="50 * * * *")
def watch_accesses() -> None:
    finish_interrupted_uploads()
    for access_id in [access.id for access in all_accesses()]:
        check_expiry(access_id)
        review_services(access_id)


def _fetch(_progress: Progress, access_id: int, period: list[str] | None = None, only_news: bool = False) -> Summary:
    days = (date.fromisoformat(period[0]), date.fromisoformat(period[1])) if period else None
    fetched = fetch(access_id, days, REPORTS if only_news else EVERYTHING)
    return Summary(fetched.summary, fetched.problems)


def _send(_progress: Progress, order_id: int, attempts_seen: int, despite_doubt: bool = False) -> Summary:
    send_order(order_id, attempts_seen, despite_doubt=despite_doubt)
    return Summary(_("The bank has received the order. It is executed once it is released there."))


FETCH = Handler("ebics-fetch", N_("Fetching from the bank"), _fetch)
SEND = Handler("ebics-send", N_("Sending to the bank"), _send)
