"""The record of the invoice files that were imported, by which an older list is told from a newer one."""

import datetime as dt
from typing import NamedTuple

from sqlalchemy import UniqueConstraint, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.audit import Action
from shared.core.columns import ref
from shared.core.db import Record, db, exclusively, transaction
from shared.core.i18n import N_
from shared.ledger.entities import BusinessEntity

IMPORTED = Action("invoice_import.imported", N_("Imported"))


class InvoiceImport(Record):
    """One file, or the files that were uploaded together. Importing the same bytes again makes no second record."""

    __tablename__ = "invoice_imports"
    __table_args__ = (UniqueConstraint("entity_id", "digest"),)

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    name: Mapped[str]
    digest: Mapped[str]
    newest_date: Mapped[dt.date]  # of the invoices in it
    created_at: Mapped[dt.datetime] = mapped_column(default=clock.now)

    entity: Mapped[BusinessEntity] = relationship(viewonly=True)


class ListAge(NamedTuple):
    """How recent a list is: when it was first imported, and its newest invoice date.

    It is stored in `former_values`.
    """

    order: int  # the id of its first import
    newest_date: str


_NEVER_IMPORTED = 2**62


def find_import(entity_id: int, digest: str) -> InvoiceImport | None:
    return db.session.scalar(select(InvoiceImport).filter_by(entity_id=entity_id, digest=digest))


def age_of(earlier: InvoiceImport | None, newest_date: dt.date) -> ListAge:
    return ListAge(earlier.id if earlier else _NEVER_IMPORTED, newest_date.isoformat())


def record_import(entity_id: int, name: str, digest: str, newest_date: dt.date) -> InvoiceImport:
    with transaction():
        exclusively("invoice numbers")
        if (record := find_import(entity_id, digest)) is None:
            record = InvoiceImport(entity_id=entity_id, name=name, digest=digest, newest_date=newest_date)
            db.session.add(record)
        IMPORTED.record(record)
    return record
