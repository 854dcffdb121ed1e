"""Plain objects that stand in for records on the bulk paths. They cost a fraction of what the session's records do.

A plain record passes `isinstance` for its model, and has the model's columns, properties, methods and relationships.
A relationship or a column that it was made without is read from the database on first use.
"""

from collections.abc import Callable
from functools import cache, cached_property, partial
from types import FunctionType
from typing import Any, TypeVar, cast

from sqlalchemy import select
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import MANYTOONE

from shared.core.columns import Moment
from shared.core.db import Record, db

R = TypeVar("R", bound=Record)

# An assignment to `__class__` would meet the property that plain classes have under that name.
change_class: Callable[[object, type], None] = vars(object)["__class__"].__set__


@cache
def plain_class(model: type[Record], given: frozenset[str]) -> type[Any]:
    """The class for plain records of `model` whose `__dict__` holds the columns and relationships named in `given`."""
    members: dict[str, Any] = {
        name: property(member.fget) if isinstance(member, hybrid_property) else member
        for name, member in vars(model).items()
        if isinstance(member, hybrid_property | property | FunctionType) and not name.startswith("__")
    }
    for name in set(model.__mapper__.attrs.keys()) - given:
        members[name] = cached_property(partial(_read, model, name))
    members.update(__tablename__=model.__tablename__, __table__=model.__table__, __class__=property(lambda _: model))
    return type(f"Plain{model.__name__}", (), members)


def _read(model: type[Record], name: str, plain: Any) -> Any:
    relationship = model.__mapper__.relationships.get(name)
    with db.session.no_autoflush:
        if relationship is not None and relationship.direction is MANYTOONE:
            # Load it by its key, because the plain record's own row may not be written yet.
            (column,) = relationship.local_columns
            key = getattr(plain, column.name)
            return None if key is None else db.session.get(relationship.mapper.class_, key)
        return getattr(db.session.get_one(model, plain.id), name)


def copies(model: type[R], *conditions: Any) -> list[R]:
    """Plain records for reading, in the order of their ids. Changing one changes nothing in the database."""
    # Times are slow to read and seldom needed.
    columns = [column for column in model.__table__.columns if not isinstance(column.type, Moment)]
    names, found = [column.name for column in columns], []
    plain = plain_class(model, frozenset(names))
    db.session.flush()
    for row in db.session.connection().execute(select(*columns).where(*conditions).order_by(model.id)).all():
        found.append(copy := plain())
        copy.__dict__ = dict(zip(names, row, strict=True))
    return found


def copy_of(record: R) -> R:
    """A plain record with the values that `record` has now."""
    values = {column.name: getattr(record, column.name) for column in record.__table__.columns}
    copy = plain_class(record.__class__, frozenset(values))()
    copy.__dict__ = values
    return cast(R, copy)
