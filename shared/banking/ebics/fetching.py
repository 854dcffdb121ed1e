"""Fetching statements, status reports and the log. A file is committed, then receipted, then read."""

from collections.abc import Collection
from dataclasses import dataclass, field

from sqlalchemy import select

from shared.banking.archives import files_in
from shared.banking.ebics.accesses import BankAccess, Delivery
from shared.banking.ebics.codes import in_plain_words
from shared.banking.ebics.connection import connected
from shared.banking.ebics.customer_log import apply_log
from shared.banking.ebics.h005.client import Client, Download
from shared.banking.ebics.h005.errors import BadAnswer, Refused
from shared.banking.ebics.h005.requests import Period
from shared.banking.ebics.presets import Purpose
from shared.banking.ebics.sending import finish_interrupted
from shared.banking.matching.running import run_matching
from shared.banking.sepa.status_reports import import_status_report
from shared.banking.statements.importing import store_statements
from shared.banking.statements.reading import read_statements
from shared.core import clock
from shared.core.db import db, get, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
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
# The bank does not offer this one service; the others may still work.
_NOT_OFFERED = ("090003", "091005", "091006")


@dataclass
class Fetched:
    files: int = 0
    items: int = 0
    problems: list[str] = field(default_factory=list)

    @property
    def summary(self) -> str:
        return _("Files from the bank: %(files)s. New statement items: %(items)s.", files=self.files, items=self.items)


def fetch(
    access_id: int,
    period: Period | None = None,
    purposes: Collection[Purpose] = EVERYTHING,
    into: Fetched | None = None,
) -> Fetched:
    """Fetch what is new, or all of a period, with the log. Whatever is stored is read, even if the line then fails."""
    if period and period[0] > period[1]:
        raise Refusal(_("The period ends before it starts."))
    fetched = into or Fetched()
    try:
        with connected(access_id) as client:
            finish_interrupted(access_id, client)
            services = get(BankAccess, access_id).services
            for service in (None, *dict.fromkeys(services[purpose] for purpose in purposes if purpose in services)):
                try:
                    if download := client.download(service, period) if service else client.download_log(period):
                        _keep(access_id, client, service.message if service else LOG, download)
                        fetched.files += 1
                except Refused as refusal:
                    if refusal.code not in _NOT_OFFERED:
                        raise
                    fetched.problems.append(f"{service or LOG}: {in_plain_words(refusal)}")
    except Refusal as refusal:
        fetched.problems.append(str(refusal))
    read_deliveries(access_id, fetched)
    return fetched


def _keep(access_id: int, client: Client, message: str, download: Download) -> None:
    with transaction():
        db.session.add(Delivery(access_id=access_id, message=message, content=download.content))
    client.acknowledge(download)


def read_deliveries(access_id: int, fetched: Fetched) -> None:
    """Import the files that are stored and not read yet, and match their items."""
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
    """An archive's files are read one by one, so that a bad one does not hold back the others."""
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
    except Refusal as refusal:
        problems.append(str(refusal))
    return problems


def _store_statement(access_id: int, content: bytes, name: str) -> int:
    """The bank sends the statements of every account of the contract, also of those that we do not keep."""
    try:
        return store_statements(content, name).added
    except Refusal:
        contract = get(BankAccess, access_id).contract
        listed = {account.iban for account in contract.accounts} if contract else set()
        others = listed - set(db.session.scalars(select(BankAccount.iban)))
        if not others or any(statement.account not in others for statement in read_statements(content)):
            raise
        return 0
