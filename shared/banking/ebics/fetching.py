"""Fetching statements, status reports and the customer log from the bank.

Each file is first committed, then its receipt is confirmed to the bank, and only then is it imported.
"""

import logging
from collections.abc import Collection
from dataclasses import dataclass, field

from sqlalchemy import select
from sqlalchemy.exc import OperationalError

from shared.banking.archives import files_in
from shared.banking.ebics.accesses import BankAccess, Delivery
from shared.banking.ebics.codes import has_code, in_plain_words
from shared.banking.ebics.connection import connected, note_contact
from shared.banking.ebics.customer_log import apply_log
from shared.banking.ebics.h005.client import Client, Download
from shared.banking.ebics.h005.errors import BadAnswer, Refused
from shared.banking.ebics.h005.requests import Period
from shared.banking.ebics.h005.services import Service
from shared.banking.ebics.presets import Purpose
from shared.banking.ebics.sending import finish_interrupted
from shared.banking.ebics.service_review import review_services
from shared.banking.matching.running import run_matching
from shared.banking.sepa.status_reports import import_status_report
from shared.banking.statements.importing import store_statements
from shared.banking.statements.reading import read_statements
from shared.core import clock
from shared.core.db import db, get, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.pause import may_be_a_copy
from shared.core.tasks import TaskKind
from shared.ledger.entities import BankAccount

LOG = "HAC"
REPORTS = (Purpose.DEBIT_REPORTS, Purpose.TRANSFER_REPORTS)
EVERYTHING = (*REPORTS, Purpose.BATCH_DETAILS, Purpose.STATEMENTS)

UNREADABLE = TaskKind(
    "ebics_unreadable",
    N_("A file from the bank was not imported"),
    N_("It is kept, and tried again with every fetch: %(cause)s"),
    N_("Review the file"),
    dismissible=True,
)
# These refusals are about our keys, user or clock. Every other service would fail too, and repeated failures may lock
# the user at the bank.
_ABOUT_THE_ACCESS = ("061001", "091002", "091003", "091004", "091008", "091011", "091103", "091208", "091209")


@dataclass
class Fetched:
    files: int = 0
    items: int = 0
    problems: list[str] = field(default_factory=list)
    # Whether one of the problems kept the statements from being fetched. It is not a field of the command's output.
    lacks_statements = False

    @property
    def summary(self) -> str:
        return _("Files from the bank: %(files)s. New statement items: %(items)s.", files=self.files, items=self.items)


def fetch(
    access_id: int,
    period: Period | None = None,
    purposes: Collection[Purpose] = EVERYTHING,
    into: Fetched | None = None,
) -> Fetched:
    """Fetch the log and the files for `purposes`: those that are new, or all of a `period`.

    A service that the bank refuses does not stop the others. Files that were stored are imported even if the connection
    fails afterwards.
    """
    if period and period[0] > period[1]:
        raise Refusal(_("The period ends before it starts."))
    fetched = into or Fetched()
    review_services(access_id)
    try:
        with connected(access_id) as client:
            finish_interrupted(access_id, client)
            services, failures = get(BankAccess, access_id).services, []
            for service in (None, *dict.fromkeys(services[purpose] for purpose in purposes if purpose in services)):
                if failure := _download(access_id, client, service, period, fetched):
                    failures.append(failure)
                    fetched.problems.append(failure)
                    if service and service == services.get(Purpose.STATEMENTS):
                        fetched.lacks_statements = True
        if failures:
            note_contact(access_id, " ".join(failures))
    except Refusal as refusal:
        fetched.problems.append(str(refusal))
        fetched.lacks_statements = True
    read_deliveries(access_id, fetched)
    return fetched


def _download(
    access_id: int, client: Client, service: Service | None, period: Period | None, fetched: Fetched
) -> str | None:
    """Download and store one service's file, or the log if `service` is None.

    Returns the problem if only this service failed. A failure that concerns the whole access is raised.
    """
    try:
        if download := client.download(service, period) if service else client.download_log(period):
            _keep(access_id, client, service.message if service else LOG, download)
            fetched.files += 1
    except (Refused, BadAnswer) as error:
        if has_code(error, *_ABOUT_THE_ACCESS):
            raise
        return f"{service or LOG}: {in_plain_words(error)}"
    return None


def _keep(access_id: int, client: Client, message: str, download: Download) -> None:
    with transaction():
        db.session.add(Delivery(access_id=access_id, message=message, content=download.content))
    # The bank offers a file until it is taken, and a copy must leave it there for the real installation.
    client.acknowledge(download, taken=not may_be_a_copy())


def read_deliveries(access_id: int, fetched: Fetched) -> None:
    """Import the stored files that have not been imported yet, and match their statement items."""
    waiting = select(Delivery.id).filter_by(access_id=access_id, processed_at=None).order_by(Delivery.id)
    for delivery_id in db.session.scalars(waiting).all():
        problems = _read(get(Delivery, delivery_id), fetched)
        with transaction():
            delivery = get(Delivery, delivery_id, lock=True)
            if not problems:
                delivery.processed_at, delivery.problem = clock.now(), None
                UNREADABLE.close(delivery)
            elif delivery.problem is None:
                delivery.problem = " ".join(dict.fromkeys(problems))
                UNREADABLE.open(delivery, cause=delivery.problem)
                fetched.problems.append(f"{delivery.label}: {delivery.problem}")
    run_matching()


def _read(delivery: Delivery, fetched: Fetched) -> list[str]:
    """Import a delivery and return its problems. A zip's files are imported singly, so a bad one stops no other."""
    problems, access_id, message, label = [], delivery.access_id, delivery.message, delivery.label
    try:
        for content in files_in(delivery.content):
            try:
                if message == LOG:
                    apply_log(access_id, content)
                elif message == "pain.002":
                    import_status_report(content, label, others_expected=True)
                else:
                    fetched.items += _store_statement(access_id, content, f"{label}.xml")
            except (Refusal, BadAnswer) as refusal:
                problems.append(str(refusal))
            except (OperationalError, OSError):
                raise  # the database or the disk is at fault, not the file
            except Exception:
                logging.getLogger(__name__).exception("A file of %s could not be imported.", label)
                db.session.rollback()
                problems.append(_("Storing it failed. The log has the details."))
    except Refusal as refusal:
        problems.append(str(refusal))
    return problems


def _store_statement(access_id: int, content: bytes, name: str) -> int:
    """Store a statement file and return the number of new items.

    The bank also sends statements for accounts of the contract that are not set up in Tallyport, and those are skipped.
    """
    try:
        return store_statements(content, name).added
    except Refusal:
        contract = get(BankAccess, access_id).contract
        listed = {account.iban for account in contract.accounts} if contract else set()
        others = listed - set(db.session.scalars(select(BankAccount.iban)))
        if not others or any(statement.account not in others for statement in read_statements(content)):
            raise
        return 0
