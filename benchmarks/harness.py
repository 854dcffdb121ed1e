"""What all benchmarks share."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from flask import Flask

from shared.core.db import db
from shared.core.settings import Settings
from wsgi import create_app

ROOT = Path(__file__).resolve().parents[1]
IBAN = "DE89370400440532013000"
COMPANY = f"""
[[entity]]
slug = "acme"
company = "Acme GmbH"
country = "DE"
creditor_id = "DE98ZZZ09999999999"

[[bank_account]]
entity = "acme"
iban = "{IBAN}"
bic = "COBADEFFXXX"
"""
# A provider that is never called. It exists so that invoices get links and the page has a way to pay.
IDLE_PROVIDER = """
[[provider]]
name = "stripe"
kind = "stripe"
secret_key = "sk_test_benchmark0000000000000000"
api_base = "http://127.0.0.1:9"
"""
# A forked child starts out with its parent's memory, so a small process stands between and reports the peak.
_MEASURING = (
    "import resource, subprocess, sys; code = subprocess.call(sys.argv[2:]);"
    "open(sys.argv[1], 'w').write(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)); sys.exit(code)"
)


@dataclass(frozen=True)
class Result:
    """One measurement. `ratio` is `ours` divided by `floor`, and must stay under `most` or reach `least`."""

    job: str
    ours: float
    floor: float
    unit: str = "s"
    most: float | None = None
    least: float | None = None
    megabytes: float | None = None
    most_megabytes: float | None = None

    @property
    def ratio(self) -> float:
        return self.ours / self.floor

    @property
    def holds(self) -> bool:
        fits = self.most_megabytes is None or (self.megabytes or 0) <= self.most_megabytes
        return fits and (self.least or 0) <= self.ratio <= (self.most or float("inf"))


Benchmark = Callable[[float], Iterable[Result]]
BENCHMARKS: dict[str, Benchmark] = {}


def benchmark(measure: Benchmark) -> Benchmark:
    """Register a benchmark under its module's name. `measure(scale)` yields results; a scale of 1 is the full size."""
    BENCHMARKS[measure.__module__.rpartition(".")[2]] = measure
    return measure


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    output: str


class Installation:
    def __init__(self, folder: Path) -> None:
        self.folder, self.database = folder, folder / "home" / "tallyport.db"
        own = {name: value for name, value in os.environ.items() if not name.startswith("TALLYPORT_")}
        self.environment = own | {"TALLYPORT_HOME": str(folder / "home")}

    def write(self, name: str, content: str | bytes) -> Path:
        (path := self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def run(self, *arguments: object) -> Measured:
        """Run and measure a `tallyport` command in a process of its own, start-up included."""
        peak, started = self.folder / "peak", time.perf_counter()
        command = [sys.executable, "-c", _MEASURING, str(peak), sys.executable, "-m", "wsgi", *map(str, arguments)]
        done = subprocess.run(command, cwd=ROOT, env=self.environment, capture_output=True, text=True, check=False)
        seconds = time.perf_counter() - started
        if done.returncode:
            raise RuntimeError(f"tallyport {arguments[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return Measured(seconds, int(peak.read_text()) / 1024, done.stdout)

    @contextmanager
    def app(self) -> Iterator[Flask]:
        """Open the application in this process, for setting things up."""
        app = create_app(Settings.from_environment(self.environment))
        with app.app_context():
            yield app
            db.session.remove()
            db.engine.dispose()

    @contextmanager
    def gunicorn(self, application: str = "wsgi:create_app()") -> Iterator[int]:
        """Serve an application with gunicorn, and yield its port."""
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # as on a socket that gunicorn makes
            options = ["--workers", "1", "--threads", "4", "--log-level", "warning", f"--bind=fd://{listener.fileno()}"]
            command = [sys.executable, "-m", "gunicorn", *options, application]
            with subprocess.Popen(command, cwd=ROOT, env=self.environment, pass_fds=[listener.fileno()]) as server:
                try:
                    yield listener.getsockname()[1]
                finally:
                    server.terminate()


@contextmanager
def installation(setup: str = COMPANY) -> Iterator[Installation]:
    with tempfile.TemporaryDirectory(prefix="tallyport-bench-") as folder:
        made = Installation(Path(folder))
        made.run("init")
        made.run("apply", made.write("setup.toml", setup))
        yield made


def invoice_table(count: int, customers: int, method: str = "", first: int = 0) -> str:
    """Return a CSV list of invoices that are due. Invoice R-n belongs to customer C-(n mod customers)."""
    rows = (
        f"R-{n:07},C-{n % customers},Sample Customer {n % customers},2026-01-{1 + n % 28:02},2026-02-{1 + n % 28:02},"
        f"{20 + n % 977}.{n % 100:02},c{n % customers}@example.com,{method}\n"
        for n in range(first, first + count)
    )
    return "number,customer_number,customer_name,date,due_date,amount,email,payment_method\n" + "".join(rows)


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
