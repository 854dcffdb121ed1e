"""What all commands share. Exit 0: done. 1: refused or failed. 2: wrong usage."""

import getpass
import json
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import click

from backoffice.cli.loading import Needs as Needs
from backoffice.cli.loading import json_option as json_option
from backoffice.cli.loading import tallyport as tallyport
from shared.core import call_log
from shared.core.actors import Actor, acting_as
from shared.core.errors import Refusal
from shared.core.outages import outage_behind

F = TypeVar("F", bound=Callable[..., Any])

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
DAY = click.DateTime(["%Y-%m-%d", "%d.%m.%Y"])


entity_option = click.option("--entity", metavar="SLUG", help="The business entity; needed if there are several.")
scheduled_option = click.option(
    "--scheduled",
    is_flag=True,
    help="Act as the schedule does: fetch statements first, and leave old invoices that nobody has confirmed.",
)
dry_run_option = click.option("--dry-run", is_flag=True, help="Say what would happen, and change nothing.")


@tallyport.group("import")
def import_group() -> None:
    """Read a file into the books."""


@tallyport.group("run")
def run_group() -> None:
    """Run one job, now."""


def in_app(*, installed: bool = True, needs: Needs = Needs.WEB) -> Callable[[F], F]:
    """Run a command inside the application, give it --json, and turn a refusal or an outage into exit code 1."""

    def decorate(command: F) -> F:
        @json_option
        @wraps(command)
        def run(**arguments: Any) -> None:
            context = click.get_current_context()
            try:
                with (
                    context.obj(installed=installed, needs=needs).app_context(),
                    acting_as(Actor("command", _system_user())),
                    _provider_calls(context.command.name),
                ):
                    command(**arguments)
            except BrokenPipeError:
                raise
            except Exception as error:
                outage = outage_behind(error)
                if not (outage or isinstance(error, Refusal | OSError)):
                    raise
                refusal = Refusal(outage) if outage else error
                if wants_json():
                    problems = [vars(problem) for problem in getattr(refusal, "problems", ())]
                    click.echo(json.dumps({"error": str(refusal), "problems": problems}, ensure_ascii=False))
                click.echo(refusal, err=True)
                context.exit(1)

        return cast(F, run)

    return decorate


@contextmanager
def _provider_calls(command: str | None) -> Iterator[None]:
    """Count a command's calls to providers for the metrics, and keep their log lines off a person's terminal."""
    if sys.stderr.isatty() and command not in ("serve", "worker"):
        call_log.log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        call_log.store_totals()


def _system_user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def wants_json() -> bool:
    return bool(click.get_current_context().meta.get("json"))


def emit(document: Any, text: str, *, failed: bool = False) -> None:
    """Print the command's result, once."""
    click.echo(json.dumps(document, ensure_ascii=False, default=str) if wants_json() else text)
    if failed:
        click.get_current_context().exit(1)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function report(done, total). It draws a bar on standard error once there is something to report."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    bar = Progress(
        *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True), redirect_stdout=False
    )
    task = bar.add_task(label, total=None)

    def report(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()


def table_options(command: F) -> F:
    """Add the flags that say how to read a table. The command gets them together as `options`."""

    @click.option("--column", "columns", multiple=True, metavar="FIELD=HEADING", help="Take a field from this column.")
    @click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="How to read 03/04/2026.")
    @click.option("--decimal", type=click.Choice(["comma", "point"]), help="How to read 1.234.")
    @click.option("--encoding", help="The encoding of a CSV file, such as cp1250.")
    @wraps(command)
    def run(
        columns: tuple[str, ...], date_order: str | None, decimal: str | None, encoding: str | None, **rest: Any
    ) -> None:
        from shared.tables.reading import Options

        chosen = {name.strip(): heading or None for name, _sign, heading in (pair.partition("=") for pair in columns)}
        command(options=Options(chosen, date_order, {"comma": ",", "point": "."}.get(decimal or ""), encoding), **rest)

    return cast(F, run)
