"""Matching a day's transfers against a million open entries, beside the same against ten thousand."""

import json
from collections.abc import Iterator
from datetime import date
from random import Random

from benchmarks.harness import IBAN, Measured, Result, benchmark, installation, invoice_table
from benchmarks.statements import transfers_for
from sandbox.transfers import camt

_TRANSFERS = 1000


@benchmark
def measure(scale: float) -> Iterator[Result]:
    count = max(int(1_000_000 * scale), 10_000)
    floor, ours = _import(10_000), _import(count)
    job = f"{_TRANSFERS:,} transfers against {count:,} open entries"
    yield Result(job, ours.seconds, floor.seconds, most=3, megabytes=ours.megabytes, most_megabytes=300)


def _import(count: int) -> Measured:
    with installation() as site:
        paid = ["headings"]
        for first in range(0, count, 250_000):
            table = invoice_table(min(250_000, count - first), count // 20, first=first)
            site.run("import", "invoices", site.write("invoices.csv", table))
            paid += Random(first).sample(rows := table.splitlines()[1:], _TRANSFERS * len(rows) // count)
        statement = site.write("statement.xml", camt(IBAN, date(2026, 3, 2), transfers_for("\n".join(paid))))
        ours = site.run("import", "statement", statement, "--json")
        assert json.loads(ours.output)["matching"]["settled"] == len(paid) - 1
        return ours
