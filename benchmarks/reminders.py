"""Drafting reminders for invoices that are all overdue, compared with importing those invoices."""

import json
from collections.abc import Iterator

from benchmarks.harness import COMPANY, IDLE_PROVIDER, Result, benchmark, installation, invoice_table


@benchmark
def measure(scale: float) -> Iterator[Result]:
    count = int(100_000 * scale)
    customers = count // 5
    with installation(COMPANY + IDLE_PROVIDER) as site:
        imported = site.run("import", "invoices", site.write("invoices.csv", invoice_table(count, customers)))
        runs = {f"Draft reminders for {count:,} invoices": customers, "  again, with nothing new": 0}
        for job, new in runs.items():
            drafted = site.run("run", "reminders", "--json")
            outcome = json.loads(drafted.output)
            assert (outcome["drafted"], outcome["to_review"], outcome["not_reminded"]) == (new, customers, {})
            yield Result(
                job, drafted.seconds, imported.seconds, most=2, megabytes=drafted.megabytes, most_megabytes=400
            )
