"""Importing and updating invoices, compared with a plain executemany of the same rows into the same tables."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing

from benchmarks.harness import COMPANY, IDLE_PROVIDER, Measured, Result, benchmark, installation, invoice_table, timed

_TABLES = ("accounts", "invoices", "entries", "audit_events")


@benchmark
def measure(scale: float) -> Iterator[Result]:
    count = int(100_000 * scale)
    (tenth, _floor, _update), (ours, floor, update) = _import(count // 10), _import(count)
    yield Result(f"Import {count:,} invoices", ours.seconds, floor, most=6, megabytes=ours.megabytes)
    yield Result("  beside a tenth of them", ours.seconds, tenth.seconds, most=12)
    yield Result("  update them, 1% changed", update.seconds, ours.seconds, most=1, megabytes=update.megabytes)


def _changed(table: str) -> str:
    """Change every hundredth row of a list, by turns: a higher amount, a lower one, a later due date, and a payment."""
    heading, *lines = table.splitlines()
    rows = [[*line.split(","), ""] for line in lines]
    for turn, row in enumerate(rows[::100]):
        place, value = [(5, "1500.00"), (5, "10.00"), (4, "2026-06-30"), (8, row[5])][turn % 4]
        row[place] = value
    return "\n".join([f"{heading},paid_amount", *map(",".join, rows)])


def _import(count: int) -> tuple[Measured, float, Measured]:
    with installation(COMPANY + IDLE_PROVIDER) as site, installation(COMPANY + IDLE_PROVIDER) as empty:
        listed = invoice_table(count, count // 5)
        ours = site.run("import", "invoices", site.write("invoices.csv", listed))
        with closing(sqlite3.connect(site.database)) as source, closing(sqlite3.connect(empty.database)) as target:
            rows = {table: source.execute(f"SELECT * FROM {table}").fetchall() for table in _TABLES}
            assert len(rows["entries"]) == count
            target.executescript("DELETE FROM audit_events; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON")

            def insert() -> None:
                with target:
                    for table in _TABLES:
                        marks = ", ".join("?" * len(rows[table][0]))
                        target.executemany(f"INSERT INTO {table} VALUES ({marks})", rows[table])

            floor = timed(insert)
        update = site.run("import", "invoices", site.write("changed.csv", _changed(listed)), "--update", "--json")
        assert json.loads(update.output)["updated"] == len(range(0, count, 100))
        return ours, floor, update
