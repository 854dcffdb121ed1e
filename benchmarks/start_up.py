"""Starting a command, compared with a Python that only imports Flask, SQLAlchemy and Click."""

import subprocess
import sys
from collections.abc import Iterator
from statistics import median

from benchmarks.harness import COMPANY, IDLE_PROVIDER, ROOT, Result, benchmark, installation, invoice_table, timed

_ROUNDS = 9


@benchmark
def measure(scale: float) -> Iterator[Result]:
    with installation(COMPANY + IDLE_PROVIDER) as site:
        site.run("import", "invoices", site.write("invoices.csv", invoice_table(10, 2)))
        # Installed code has its bytecode, as the floor's libraries do.
        environment = site.environment | {"PYTHONDONTWRITEBYTECODE": ""}

        def seconds(*arguments: str) -> float:
            command = [sys.executable, *arguments]
            return timed(lambda: subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, check=True))

        calls = [
            ("-c", "import flask, sqlalchemy.orm, click"),
            ("-m", "wsgi", "link", "R-0000001"),
            ("-m", "wsgi", "--help"),
        ]
        rounds = [[seconds(*call) for call in calls] for _ in range(_ROUNDS)]
    floor, link, usage = (median(times) for times in zip(*rounds, strict=True))
    yield Result("Start `tallyport link`", link, floor, most=2.5)
    yield Result("Start `tallyport --help`", usage, floor, most=1.5)
