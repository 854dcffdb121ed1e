"""How many rows a query gives, to tell what is quick from what belongs in the background."""

from typing import Any

from sqlalchemy import Select, func, select

from shared.core.db import db


def count_of(query: Select[Any]) -> int:
    return db.session.scalar(select(func.count()).select_from(query.subquery())) or 0


def exceeds(query: Select[Any], most: int) -> bool:
    """It reads no further than it must."""
    return count_of(query.limit(most + 1)) > most
