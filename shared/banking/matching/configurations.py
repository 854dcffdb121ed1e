"""Matching configurations: which signs are tried, in which order. The built-in ones need no pattern."""

import re
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from typing import Any

from sqlalchemy import or_, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core.audit import Action
from shared.core.columns import ref
from shared.core.db import Record, db, exclusively, get, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.money import exponent
from shared.ledger.entities import BusinessEntity

SAVED = Action("matching_configuration.saved", N_("Saved"))
DELETED = Action("matching_configuration.deleted", N_("Matching configuration %(name)s deleted"))

_LONGEST_PATTERN = 500
_MOST_TOLERANCE = 1_000_00


class Criterion(StrEnum):
    STATEMENT_NO = N_("Statement number")
    PAYMENT_REFERENCE = N_("Payment reference")
    ACCOUNT_NO = N_("Account number")
    IBAN = N_("IBAN")
    NAME = N_("Name and amount")
    AMOUNT = N_("Amount")
    IGNORE = N_("Ignore")


class MatchingConfiguration(Record):
    __tablename__ = "matching_configurations"

    name: Mapped[str]
    criterion: Mapped[Criterion]
    priority: Mapped[int]  # the lowest is tried first
    active: Mapped[bool] = mapped_column(default=True)
    entity_id: Mapped[int | None] = mapped_column(ref("entities"))  # unset: all of them
    pattern: Mapped[str | None]
    tolerance: Mapped[int] = mapped_column(default=0)  # in hundredths of the item's currency
    built_in: Mapped[bool] = mapped_column(default=False)

    entity: Mapped[BusinessEntity | None] = relationship(viewonly=True)


@dataclass(frozen=True, slots=True)
class Rule:
    """An active configuration, ready for use."""

    criterion: Criterion
    pattern: re.Pattern[str] | None = None
    hundredths: int = 0

    def tolerance(self, currency: str) -> int:
        return self.hundredths and int(Decimal(self.hundredths).scaleb(exponent(currency) - 2))


_BUILT_IN = [criterion for criterion in Criterion if criterion is not Criterion.IGNORE]


def _any_stored() -> bool:
    return db.session.scalar(select(MatchingConfiguration.id).limit(1)) is not None


def store_built_in() -> None:
    """Store the built-in configurations as rows, unless there are rows already."""
    if _any_stored():
        return
    with transaction():
        exclusively("matching configurations")
        if not _any_stored():
            db.session.add_all(
                MatchingConfiguration(name=criterion.value, criterion=criterion, priority=10 * place, built_in=True)
                for place, criterion in enumerate(_BUILT_IN, 1)
            )


def rules_of(entity_id: int) -> list[Rule]:
    if not _any_stored():
        return [Rule(criterion) for criterion in _BUILT_IN]
    model = MatchingConfiguration
    query = select(model).where(model.active, or_(model.entity_id.is_(None), model.entity_id == entity_id))
    return [
        Rule(row.criterion, re.compile(row.pattern, re.IGNORECASE) if row.pattern else None, row.tolerance)
        for row in db.session.scalars(query.order_by(model.priority, model.id))
    ]


def save_configuration(configuration_id: int | None, **values: Any) -> MatchingConfiguration:
    """Add a configuration, or change these fields of one."""
    with transaction():
        store_built_in()
        saved = get(MatchingConfiguration, configuration_id, lock=True) if configuration_id else MatchingConfiguration()
        for name, value in values.items():
            setattr(saved, name, value)
        saved.criterion, saved.pattern = Criterion(saved.criterion), (saved.pattern or "").strip() or None
        _check(saved)
        db.session.add(saved)
        SAVED.record(saved)
    return saved


def _check(configuration: MatchingConfiguration) -> None:
    if not 0 <= (configuration.tolerance or 0) <= _MOST_TOLERANCE:
        raise Refusal(_("The tolerance must be between 0 and 1,000."))
    if configuration.pattern is None:
        if configuration.criterion is Criterion.IGNORE:
            raise Refusal(_("A configuration that ignores items needs a pattern."))
        return
    if len(configuration.pattern) > _LONGEST_PATTERN:
        raise Refusal(_("This is longer than %(length)s characters.", length=_LONGEST_PATTERN))
    try:
        fits_nothing = re.search(configuration.pattern, "")
    except (re.error, OverflowError) as error:
        raise Refusal(_("The pattern is no regular expression: %(cause)s.", cause=error)) from None
    if fits_nothing:
        raise Refusal(_("The pattern fits even an empty text, so it would fit every item."))


def delete_configuration(configuration_id: int) -> None:
    with transaction():
        configuration = get(MatchingConfiguration, configuration_id, lock=True)
        if configuration.built_in:
            raise Conflict(_("A built-in configuration can be switched off, but not deleted."))
        DELETED.record(configuration, name=configuration.name)
        db.session.delete(configuration)
