"""Users."""

import secrets
import sys

import click

from backoffice.cli.base import emit, in_app, tallyport
from shared.access.users import Role, add_user


@tallyport.group()
def users() -> None:
    """Manage who may log in."""


@users.command()
@click.argument("email")
@click.option("--role", type=click.Choice([role.value for role in Role]), default="admin", show_default=True)
@click.option("--name")
@click.option("--password-stdin", is_flag=True, help="Read the password from standard input; else one is generated.")
@in_app()
def add(email: str, role: str, name: str | None, password_stdin: bool) -> None:
    """Add a user."""
    generated = None if password_stdin else secrets.token_urlsafe(15)
    user = add_user(email, generated or sys.stdin.readline().rstrip("\r\n"), Role(role), name)
    text = f"Added {user.email} as {role}." + (f" Password: {generated}" if generated else "")
    emit({"email": user.email, "role": role, "password": generated}, text)
