"""Moving the data from SQLite to PostgreSQL."""

from collections.abc import Callable

from sqlalchemy import Engine, LargeBinary, func, select

from shared.core.db import Base, db, transaction
from shared.core.errors import Refusal
from shared.core.installation import KnownKey


def copy_to(target: Engine, progress: Callable[[int, int], None]) -> int:
    """Copy every row into a database that has the same schema and no data, all or nothing. Returns how many."""
    tables = [table for table in Base.metadata.tables.values() if table is not KnownKey.__table__]
    # The transaction holds SQLite's write lock, so nothing changes underneath.
    with transaction(), target.begin() as connection:
        if any(connection.scalar(select(func.count()).select_from(table)) for table in tables):
            raise Refusal("The PostgreSQL database holds data already. Name an empty one.")
        total, done = sum(db.session.scalar(select(func.count()).select_from(table)) or 0 for table in tables), 0
        for table in tables:
            size = 20 if any(isinstance(column.type, LargeBinary) for column in table.columns) else 2000
            for rows in (
                db.session.execute(select(table), execution_options={"yield_per": size}).mappings().partitions()
            ):
                connection.execute(table.insert(), [dict(row) for row in rows])
                done += len(rows)
                progress(done, total)
            if "id" in table.c and (last := connection.scalar(select(func.max(table.c.id)))):
                connection.execute(select(func.setval(func.pg_get_serial_sequence(table.name, "id"), last)))
    return done
