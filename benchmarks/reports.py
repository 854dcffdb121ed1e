"""Reports as of a past day with a million entries, beside a plain SQL sum over those entries."""

import sqlite3
import statistics
from collections.abc import Iterator
from contextlib import closing
from functools import partial

from benchmarks.harness import COMPANY, IDLE_PROVIDER, Result, benchmark, installation, timed
from benchmarks.volume import fill, get_page, staff_client
from shared.accounting.journal import update_journal

_DAY = "2026-03-10"
_SUM = f"SELECT sum(open_amount - assigned_amount) FROM entries WHERE statement_date <= '{_DAY}'"
PAGES = {
    "ageing": f"/office/reports/ageing?as_of={_DAY}",
    "open items": f"/office/reports/open-items?as_of={_DAY}",
    "movement": f"/office/reports/movement?from=2026-01-22&until={_DAY}",
    "receipts": f"/office/reports/receipts?from=2026-01-22&until={_DAY}",
    "days sales outstanding": f"/office/reports/dso?as_of={_DAY}",
}


@benchmark
def measure(scale: float) -> Iterator[Result]:
    count = max(int(1_000_000 * scale), 10_000)
    with installation(COMPANY + IDLE_PROVIDER) as site:
        fill(site, count)
        with site.app():
            update_journal()
        with site.gunicorn() as port, closing(sqlite3.connect(site.database)) as database:
            client = staff_client(port)
            for name, path in PAGES.items():
                steps = partial(get_page, client, path), lambda: database.execute(_SUM).fetchall()
                times = [[timed(step) for step in steps] for _ in range(5)]
                ours, floor = (1000 * statistics.median(column) for column in zip(*times, strict=True))
                yield Result(f"With {count:,} entries: {name}", ours, floor, "ms", most=3)
