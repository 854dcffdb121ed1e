"""API tokens."""

import click

from backoffice.cli.base import Needs, emit, in_app, tallyport
from shared.access.tokens import add_token, find_token, revoke_token
from shared.access.users import Role


@tallyport.group()
def tokens() -> None:
    """Manage who may use the API."""


@tokens.command()
@click.argument("name")
@click.option("--role", type=click.Choice([role.value for role in Role]), default="clerk", show_default=True)
@in_app(needs=Needs.DOMAIN)
def add(name: str, role: str) -> None:
    """Add a token and print it. It cannot be shown again."""
    secret = add_token(name, Role(role))
    emit({"name": name, "role": role, "token": secret}, secret)


@tokens.command()
@click.argument("name")
@in_app(needs=Needs.DOMAIN)
def revoke(name: str) -> None:
    """Revoke a token, so that it no longer works."""
    revoke_token(find_token(name).id)
    emit({"name": name, "revoked": True}, f"The token {name} no longer works.")
