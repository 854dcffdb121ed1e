"""The fields that requests are made of."""

import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from enum import StrEnum
from typing import Any

from flask import g
from marshmallow import Schema, ValidationError, fields, validate

from shared.access.users import Role
from shared.core.errors import Refusal
from shared.core.money import to_minor
from shared.ledger.entities import FreedMoney
from shared.providers.configuration import find_provider

_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_DECIMAL = r"^-?[0-9]{1,15}(\.[0-9]{1,6})?$"


def _options(required: bool, about: str) -> dict[str, Any]:
    return {"required": required, "allow_none": not required, "metadata": {"description": about} if about else {}}


class Text(fields.String):
    def __init__(
        self, about: str = "", *, required: bool = False, longest: int = 255, check: Callable[[str], str] | None = None
    ) -> None:
        super().__init__(validate=validate.Length(int(required), longest), **_options(required, about))
        self.check = check

    def _deserialize(self, value: Any, attr: str | None, data: Any, **kwargs: Any) -> str:
        text = super()._deserialize(value, attr, data, **kwargs)
        text = text if self.check is verbatim else text.strip()
        if _UNSTORABLE.search(text):
            raise ValidationError("It holds a character that is not text.")
        try:
            return self.check(text) if self.check and text else text
        except Refusal as refusal:
            raise ValidationError(str(refusal)) from None


def verbatim(text: str) -> str:
    """Return the text unchanged. Used as a field's check, this keeps the white space around the text."""
    return text


def amount(about: str = "", *, required: bool = False) -> fields.String:
    decimal = validate.Regexp(_DECIMAL, error='An amount is a decimal string such as "100.00".')
    return fields.String(validate=decimal, error_messages={"invalid": decimal.error}, **_options(required, about))


def _a_percentage(value: Decimal) -> None:
    if not 0 <= value <= 100:
        raise ValidationError("A percentage lies between 0 and 100.")


def percent(about: str = "") -> fields.Decimal:
    return fields.Decimal(places=4, validate=_a_percentage, **_options(False, about))


def day(about: str = "", *, required: bool = False) -> fields.Date:
    return fields.Date(validate=validate.Range(date(1900, 1, 1), date(2200, 1, 1)), **_options(required, about))


def record_id(about: str = "", *, required: bool = False, strict: bool = True) -> fields.Integer:
    return fields.Integer(strict=strict, validate=validate.Range(1, 2**63 - 1), **_options(required, about))


def many(inner: Any, about: str = "", *, required: bool = False, most: int = 1000) -> fields.List[Any]:
    return fields.List(inner, validate=validate.Length(max=most), **_options(required, about))


def choice(terms: type[StrEnum], about: str = "", *, required: bool = False) -> fields.Enum[Any]:
    return fields.Enum(terms, by_value=fields.String, **_options(required, about))


def flag(about: str = "") -> fields.Boolean:
    return fields.Boolean(**_options(False, about))


def custom_fields() -> fields.Dict:
    texts = Text(required=True, longest=100), Text(longest=2000, required=True)
    return fields.Dict(*texts, validate=validate.Length(max=100), **_options(False, "Texts by name."))


def entity() -> Text:
    return Text("The business entity's slug. It may be left out while there is one.")


class EntityQuerySchema(Schema):
    entity = entity()


class ReasonSchema(Schema):
    reason = Text(longest=1000)


class NeededReasonSchema(Schema):
    reason = Text(required=True, longest=1000)


class FreeingSchema(ReasonSchema):
    freed_money = choice(
        FreedMoney,
        "What becomes of money that this frees. Default: the entity's setting. "
        "With a clerk's token, `refund` only prepares the refund.",
    )


def freed_money(body: dict[str, Any]) -> FreedMoney | None:
    """Return what to do with freed money.

    Only an approver may refund at once; for others the refund is only prepared.
    """
    chosen = body.get("freed_money")
    return FreedMoney.PREPARE_REFUND if chosen is FreedMoney.REFUND and not g.role.includes(Role.APPROVER) else chosen


def size_of(body: dict[str, Any], currency: str) -> int | None:
    return to_minor(body["amount"], currency) if body.get("amount") else None


def given(body: dict[str, Any], *names: str) -> dict[str, Any]:
    """Return those of the named fields that have a value in the body."""
    return {name: body[name] for name in names if body.get(name) not in (None, "", {})}


def provider_id(body: dict[str, Any]) -> int | None:
    return find_provider(body["provider"]).id if body.get("provider") else None
