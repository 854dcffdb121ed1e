"""Plain copies of rows, for a job that only reads a great many. They cost a fraction of what records do."""

from functools import cache
from types import FunctionType
from typing import Any, TypeVar, cast

from sqlalchemy import select
from sqlalchemy.ext.hybrid import hybrid_property

from shared.core.columns import Moment
from shared.core.db import Record, db

R = TypeVar("R", bound=Record)


@cache
def _plain_class(model: type[Record]) -> type[Any]:
    members = {
        name: property(member.fget) if isinstance(member, hybrid_property) else member
        for name, member in vars(model).items()
        if isinstance(member, hybrid_property | property | FunctionType) and not name.startswith("__")
    }
    return type(f"{model.__name__}Copy", (), members)


def copies(model: type[R], *conditions: Any) -> list[R]:
    """In the order of their ids, with the model's columns and methods but without its times and relationships.

    Changing one changes nothing in the database.
    """
    columns = [column for column in model.__table__.columns if not isinstance(column.type, Moment)]
    names, plain, found = [column.name for column in columns], _plain_class(model), []
    for row in db.session.execute(select(*columns).where(*conditions).order_by(model.id)).all():
        found.append(copy := plain())
        copy.__dict__ = dict(zip(names, row, strict=True))
    return found


def copy_of(record: R) -> R:
    copy = _plain_class(type(record))()
    copy.__dict__ = {column.name: getattr(record, column.name) for column in record.__table__.columns}
    return cast(R, copy)
