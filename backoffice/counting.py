"""Counting a query's rows, to decide whether work is done in the request or in the background."""

from typing import Any

from sqlalchemy import Select, func, select

from shared.core.db import db


def count_of(query: Select[Any]) -> int:
    return db.session.scalar(select(func.count()).select_from(query.subquery())) or 0


def exceeds(query: Select[Any], most: int) -> bool:
    """Whether a query gives more than `most` rows. It stops reading once that is known."""
    return count_of(query.limit(most + 1)) > most
