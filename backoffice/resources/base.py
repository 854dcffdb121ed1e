"""What all resources share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from marshmallow import Schema, fields
from sqlalchemy import Select, select, true

from shared.core.db import Record, db, get
from shared.core.errors import NotFound
from shared.core.i18n import _
from shared.core.money import decimal_text

RESOURCES: dict[str, "Resource"] = {}


class Amount(fields.String):
    """Minor units as a decimal string, in the currency that the record has under `currency`."""

    def __init__(self, currency: str = "currency", **keywords: Any) -> None:
        super().__init__(**keywords)
        self.currency = currency

    def _serialize(self, value: Any, attr: str | None, obj: Any, **kwargs: Any) -> str | None:
        return None if value is None else decimal_text(value, self.get_value(obj, self.currency))


class Numbers(fields.List[str]):
    """Invoice numbers: a list in JSON, and separated by commas in a table."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(fields.String(), **keywords)


@dataclass
class Resource:
    """A kind of record, under its name in `tallyport export` and the API. `options` load what its schema needs."""

    name: str
    model: type[Record]
    schema: Schema
    options: Sequence[Any] = ()
    only: Sequence[Any] = ()  # the conditions for the rows of its table that belong to it
    # Days that narrow it, by name. Each gives the condition for a day, or for None if the reader named none.
    days: Mapping[str, Callable[[date | None], Any]] = field(default_factory=dict)
    refresh: Callable[[], object] = lambda: None  # brings derived records up to date before they are read

    def __post_init__(self) -> None:
        RESOURCES[self.name] = self
        # The class's own fields, because that is what the OpenAPI document is made from.
        for name, declared in type(self.schema)._declared_fields.items():
            declared.allow_none = self.schema.fields[name].allow_none = name != "id"

    def query(self) -> Select[Any]:
        return select(self.model).where(*self.only).options(*self.options)

    def one(self, record_id: int) -> Any:
        record = db.session.scalar(self.query().where(self.model.id == get(self.model, record_id).id))
        if record is None:
            raise NotFound(_("This record does not exist."))
        return record

    def of_entity(self, entity_id: int) -> Any:
        """Return the SQL condition for one business entity's records.

        Records that all entities share always meet it.
        """
        model: Any = self.model
        if hasattr(model, "entity_id"):
            return model.entity_id == entity_id
        return model.payment.has(entity_id=entity_id) if hasattr(model, "payment") else true()

    @property
    def headings(self) -> list[str]:
        return list(self.schema.dump_fields)

    def dump(self, record: Record) -> dict[str, Any]:
        return dict.fromkeys(self.schema.dump_fields) | dict(self.schema.dump(record))

    def cells(self, record: Record) -> list[Any]:
        """Return a record's fields as `dump` gives them, but as numbers and dates for a spreadsheet."""
        return [_typed(self.schema.dump_fields[name], value) for name, value in self.dump(record).items()]


def _typed(kind: Any, value: Any) -> Any:
    if value is None:
        return None
    if isinstance(kind, Numbers):
        return ", ".join(value)
    if isinstance(kind, Amount):
        return Decimal(value)
    if isinstance(kind, fields.Date):
        return date.fromisoformat(value)
    return datetime.fromisoformat(value) if isinstance(kind, fields.DateTime) else value
