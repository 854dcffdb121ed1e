"""Testing a payment provider's set-up."""

from collections.abc import Sequence
from dataclasses import asdict

import click

from backoffice.cli.base import Needs, emit, in_app, tallyport
from shared.providers.account import Check, Verdict
from shared.providers.configuration import all_providers, find_provider
from shared.providers.connection import failed, finding_of, run_connection_test, subject_of
from shared.providers.faults import resume_provider
from shared.providers.registry import GATEWAYS, broken_plugins, title_of
from shared.providers.verification import verify_provider


@tallyport.group()
def providers() -> None:
    """Test the payment providers."""


@providers.command("list")
@in_app(needs=Needs.DOMAIN)
def list_providers() -> None:
    """Show the providers that are set up, and the plugins that are installed."""
    configured = [
        {"name": p.name, "kind": p.kind, "active": p.active, "paused": p.pause_cause, "test_mode": p.test_mode}
        for p in all_providers()
    ]
    lines = []
    for provider in all_providers():
        state = f"paused. {provider.pause_cause}" if provider.paused_at else "active" if provider.active else "inactive"
        lines.append(
            f"{provider.name} ({title_of(provider.kind)}{', test mode' if provider.test_mode else ''}): {state}"
        )
    lines.append(f"Plugins: {', '.join(GATEWAYS)}")
    lines += [f"The plugin {kind} cannot be loaded. {cause}" for kind, cause in broken_plugins().items()]
    emit({"providers": configured, "plugins": list(GATEWAYS), "broken_plugins": broken_plugins()}, "\n".join(lines))


@providers.command("test")
@click.argument("name")
@in_app(needs=Needs.DOMAIN)
def try_connection(name: str) -> None:
    """Check the key, its permissions, the methods and the webhook. This changes nothing at the provider."""
    _report(name, run_connection_test(find_provider(name).id))


@providers.command()
@click.argument("name")
@click.option(
    "--wait",
    type=click.IntRange(0, 3600),
    default=0,
    metavar="SECONDS",
    help="How long to wait while you mark a pending test payment as paid at the provider.",
)
@in_app(needs=Needs.DOMAIN)
def verify(name: str, wait: int) -> None:
    """Charge, decline, look up, refund and remove a token in your test account. A live key is refused."""
    _report(name, list(verify_provider(find_provider(name), wait=wait, tell=lambda text: click.echo(text, err=True))))


@providers.command()
@click.argument("name")
@in_app(needs=Needs.DOMAIN)
def resume(name: str) -> None:
    """End a provider's pause. The next payment run also does so, once the cause is gone."""
    resume_provider(find_provider(name).id)
    emit({"name": name, "paused": None}, f"{name} is not paused.")


def _report(name: str, checks: Sequence[Check]) -> None:
    lines = [f"{check.verdict:<12} {subject_of(check)}  {finding_of(check)}".rstrip() for check in checks]
    counts = {verdict: sum(check.verdict is verdict for check in checks) for verdict in Verdict}
    lines.append(", ".join(f"{verdict}: {count}" for verdict, count in counts.items() if count))
    document = {"name": name, "passed": not failed(checks), "checks": [asdict(check) for check in checks]}
    emit(document, "\n".join(lines), failed=bool(failed(checks)))
