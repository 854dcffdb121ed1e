"""Users."""

import secrets
import sys

import click

from backoffice.cli.base import Needs, emit, in_app, tallyport
from shared.access.management import remove_second_factor, set_password
from shared.access.throttling import forget_attempts
from shared.access.users import Role, add_user, find_user


@tallyport.group()
def users() -> None:
    """Manage who may log in."""


@users.command()
@click.argument("email")
@click.option("--role", type=click.Choice([role.value for role in Role]), default="admin", show_default=True)
@click.option("--name")
@click.option("--password-stdin", is_flag=True, help="Read the password from standard input; else one is generated.")
@in_app(needs=Needs.WEB)
def add(email: str, role: str, name: str | None, password_stdin: bool) -> None:
    """Add a user."""
    generated = None if password_stdin else secrets.token_urlsafe(15)
    user = add_user(email, generated or sys.stdin.readline().rstrip("\r\n"), Role(role), name)
    text = f"Added {user.email} as {role}." + (f" Password: {generated}" if generated else "")
    emit({"email": user.email, "role": role, "password": generated}, text)


@users.command()
@click.argument("email")
@in_app(needs=Needs.WEB)
def reset(email: str) -> None:
    """Give a user who is locked out a new password, and remove their authenticator app."""
    user, password = find_user(email), secrets.token_urlsafe(15)
    set_password(user.id, password)
    remove_second_factor(user.id)
    forget_attempts(user.email)
    emit({"email": user.email, "password": password}, f"The password of {user.email} is now: {password}")
