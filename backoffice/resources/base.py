"""What all resources share."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from marshmallow import Schema, fields
from sqlalchemy import true

from shared.core.db import Record
from shared.core.money import decimal_text

RESOURCES: dict[str, "Resource"] = {}


class Amount(fields.String):
    """Minor units as a decimal string, in the currency that the record has under `currency`."""

    def __init__(self, currency: str = "currency", **keywords: Any) -> None:
        super().__init__(**keywords)
        self.currency = currency

    def _serialize(self, value: Any, attr: str | None, obj: Any, **kwargs: Any) -> str | None:
        return None if value is None else decimal_text(value, self.get_value(obj, self.currency))


@dataclass
class Resource:
    """A kind of record under its name in `tallyport export` and the API. `options` load what its schema needs."""

    name: str
    model: type[Record]
    schema: Schema
    options: Sequence[Any] = ()

    def __post_init__(self) -> None:
        RESOURCES[self.name] = self

    def of_entity(self, entity_id: int) -> Any:
        """The condition for one business entity's records. Those that all entities share always meet it."""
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
        """The same values, typed for a spreadsheet."""
        return [_typed(self.schema.dump_fields[name], value) for name, value in self.dump(record).items()]


def _typed(field: Any, value: Any) -> Any:
    if value is None:
        return None
    if isinstance(field, Amount):
        return Decimal(value)
    if isinstance(field, fields.Date):
        return date.fromisoformat(value)
    return datetime.fromisoformat(value) if isinstance(field, fields.DateTime) else value
