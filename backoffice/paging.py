"""Choosing the rows of one page of a list, in an order that an index can serve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Select

from backoffice.counting import count_of
from shared.core.db import db


@dataclass(frozen=True)
class Sorting:
    """A column's order, where one key of the list's own table is not enough.

    `join` is the relationship that leads to the keys. If it drops rows, `rest` is the condition for those, and they
    follow the others. An outer join would do the same, but has to sort the whole table.
    """

    keys: Sequence[Any]
    join: Any = None
    rest: Any = None
    negated: bool = False  # the screen shows the keys with the other sign

    def parts(self, ids: Select[Any], id_column: Any, descending: bool) -> list[Select[Any]]:
        """Return the queries that, run one after the other, give the rows of `ids` in this sort order."""

        def ordered(query: Select[Any], *keys: Any) -> Select[Any]:
            return query.order_by(*(key.desc() if descending != self.negated else key for key in (*keys, id_column)))

        keyed = ids if self.join is None else ids.join(self.join)
        parts = [ordered(keyed, *self.keys)]
        if self.rest is not None:
            parts.append(ordered(ids.where(self.rest)))
        return parts[::-1] if descending else parts


def ids_of_page(parts: Sequence[Select[Any]], skip: int, size: int) -> list[int]:
    ids: list[int] = []
    for part in parts:
        found = db.session.scalars(part.offset(skip).limit(size - len(ids))).all()
        ids += found
        if len(ids) == size or part is parts[-1]:
            break
        skip = 0 if found or not skip else skip - count_of(part.order_by(None))
    return ids
