"""A command loads only what it uses. The other tests call commands in a process that has loaded everything."""

import re

import click
import pytest

import backoffice.cli
from backoffice.cli.loading import COMMANDS, tallyport
from shared.core.discovery import import_all


def run(world, *arguments):
    """What the command printed, and the modules that it imported."""
    with world.spawn(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}) as process:
        output, log = process.communicate()
    assert process.returncode == 0, re.sub(r"import time:.*\n", "", log)
    return output, set(re.findall(r"import time:.*\| +(\S+)", log))


def test_the_table_of_commands_is_complete_and_names_their_modules():
    import_all(backoffice.cli)
    own = {name: command for name, command in tallyport.commands.items() if name not in tallyport.elsewhere}
    assert own.keys() == COMMANDS.keys()
    for name, (module, _line) in COMMANDS.items():
        assert own[name].callback.__module__ == f"backoffice.cli.{module or 'base'}"
        assert tallyport.get_command(click.Context(tallyport), name) is own[name]


@pytest.mark.parametrize("database", ["sqlite"])
def test_help_and_link_load_little(world):
    usage, modules = run(world, "--help")
    assert "move-database" in usage and "demo" in usage
    assert not modules & {"flask", "sqlalchemy"}

    invoice = world.invoice()  # without a provider it has no link yet
    assert run(world, "link", invoice.number)[0].strip() == world.link(invoice)
    printed, modules = run(world, "link", invoice.number)
    assert printed.strip() == world.link(invoice)
    assert not modules & {"alembic", "flask_security", "flask_smorest", "httpx", "rich", "lxml"}
    assert "shared.billing.invoices" in modules
