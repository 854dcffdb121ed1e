"""The `tallyport` command itself. It imports a command's module only when that command is called."""

import importlib
from enum import IntEnum, auto

import click

from shared.core.discovery import import_all

# Each command's module in this package, and its line in `tallyport --help`. None: its commands are in several modules.
COMMANDS: dict[str, tuple[str | None, str]] = {
    "apply": ("installation", "Make or update entities, bank accounts and providers."),
    "backup": ("operations", "Write database and keys into one file."),
    "check": ("books", "Recompute every amount and status."),
    "doctor": ("doctor", "Say what is wrong with this installation."),
    "export": ("books", "Export invoices, payments and other records."),
    "import": (None, "Read a file into the books."),
    "init": ("installation", "Make keys and database, or upgrade them."),
    "keys": ("operations", "Manage the encryption keys."),
    "link": ("links", "Print an invoice's payment link, or a customer link."),
    "move-database": ("operations", "Copy the SQLite database into an empty PostgreSQL one."),
    "pause": ("pausing", "Stop all charges, refunds, orders, customer mail and webhooks."),
    "providers": ("providers", "Test the payment providers."),
    "restore": ("operations", "Restore a backup into an empty home and database."),
    "resume": ("pausing", "Catch up with the providers and the bank, and end a pause."),
    "run": (None, "Run one job, now."),
    "serve": ("serving", "Serve the payment page and the back office, and run the jobs."),
    "tokens": ("tokens", "Manage who may use the API."),
    "users": ("users", "Manage who may log in."),
    "worker": ("serving", "Run the schedules and the background work, without the web."),
}


class Needs(IntEnum):
    """How much of the application a command uses. Each level includes those before it."""

    DATABASE = auto()  # enough to read
    DOMAIN = auto()  # every model, job, check and follower
    WEB = auto()  # routes, login, and the back office's background work


class LazyGroup(click.Group):
    # Commands that another package defines under their own name: the module, and the line in `--help`.
    elsewhere: dict[str, tuple[str, str]] = {}

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*COMMANDS, *self.elsewhere, *self.commands})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.elsewhere:
            self.add_command(getattr(importlib.import_module(self.elsewhere[cmd_name][0]), cmd_name))
        elif module := COMMANDS.get(cmd_name, (None,))[0]:
            importlib.import_module(f"{__package__}.{module}")
        else:
            import_all(importlib.import_module(__package__))
        return super().get_command(ctx, cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        lines = {name: command.get_short_help_str() for name, command in self.commands.items()}
        lines |= {name: line for name, (_module, line) in {**COMMANDS, **self.elsewhere}.items()}
        with formatter.section("Commands"):
            formatter.write_dl(sorted(lines.items()))


def _remember_json(context: click.Context, _parameter: object, wanted: bool) -> None:
    context.meta["json"] = context.meta.get("json") or wanted


json_option = click.option(
    "--json", is_flag=True, expose_value=False, callback=_remember_json, help="Print one JSON document."
)


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="tallyport")
@json_option
def tallyport() -> None:
    """A self-hosted payment portal and back office."""
