"""Importing invoices, beside plain executemany of the same rows into the same tables."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing

from benchmarks.harness import COMPANY, IDLE_PROVIDER, Measured, Result, benchmark, installation, invoice_table, timed

_TABLES = ("accounts", "invoices", "entries", "audit_events")


@benchmark
def measure(scale: float) -> Iterator[Result]:
    count = int(100_000 * scale)
    (tenth, _floor), (ours, floor) = _import(count // 10), _import(count)
    yield Result(f"Import {count:,} invoices", ours.seconds, floor, most=6, megabytes=ours.megabytes)
    yield Result("  beside a tenth of them", ours.seconds, tenth.seconds, most=12)


def _import(count: int) -> tuple[Measured, float]:
    with installation(COMPANY + IDLE_PROVIDER) as site, installation(COMPANY + IDLE_PROVIDER) as empty:
        ours = site.run("import", "invoices", site.write("invoices.csv", invoice_table(count, count // 5)))
        with closing(sqlite3.connect(site.database)) as source, closing(sqlite3.connect(empty.database)) as target:
            rows = {table: source.execute(f"SELECT * FROM {table}").fetchall() for table in _TABLES}
            assert len(rows["entries"]) == count
            target.executescript("DELETE FROM audit_events; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON")

            def insert() -> None:
                with target:
                    for table in _TABLES:
                        marks = ", ".join("?" * len(rows[table][0]))
                        target.executemany(f"INSERT INTO {table} VALUES ({marks})", rows[table])

            return ours, timed(insert)
