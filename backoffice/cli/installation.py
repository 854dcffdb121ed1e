"""Making and setting up an installation."""

from pathlib import Path

import click

from backoffice.cli.base import FILE, Needs, emit, in_app, tallyport
from shared.access.first_start import first_start_hint
from shared.core.installation import install
from shared.core.settings import settings
from shared.providers.configuration import all_providers
from shared.setup.setup_file import apply_setup


@tallyport.command()
@in_app(installed=False, needs=Needs.DOMAIN)
def init() -> None:
    """Make keys and database, or upgrade them."""
    install()
    hint = first_start_hint()
    emit(
        {"home": settings().home, "first_start": hint},
        f"Tallyport is ready in {settings().home}.\n{hint or ''}".strip(),
    )


@tallyport.command()
@click.argument("file", type=FILE)
@in_app(needs=Needs.DOMAIN)
def apply(file: Path) -> None:
    """Make or update entities, bank accounts and providers from a TOML file."""
    counts = apply_setup(file.read_bytes())
    providers = [
        {"name": p.name, "kind": p.kind, "public_id": p.public_id, "webhook_url": p.webhook_url}
        for p in all_providers()
    ]
    lines = ["Applied: " + ", ".join(f"{count} × {name}" for name, count in counts.items())]
    lines += [f"Webhook address for {provider['name']}: {provider['webhook_url']}" for provider in providers]
    emit({"applied": counts, "providers": providers}, "\n".join(lines))
