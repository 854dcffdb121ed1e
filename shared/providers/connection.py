"""The connection test: whether a provider's key, account, methods and webhook are fit for collecting."""

from collections.abc import Sequence
from dataclasses import asdict

from shared.core import clock
from shared.core.db import get, release, transaction
from shared.core.i18n import N_, _
from shared.providers.account import METHOD, WEBHOOK, Check, Verdict, account_of, in_test_mode, message_of
from shared.providers.balances import balance_checks
from shared.providers.configuration import Provider, TokenStorage
from shared.providers.gateway import Declined, Done, Pending
from shared.providers.registry import method_label

KEY = N_("Key")
MODE = N_("Mode")
_MODES = {
    True: Check(MODE, Verdict.PASSED, N_("Test mode: no real money moves.")),
    False: Check(MODE, Verdict.PASSED, N_("Live mode: real money moves.")),
    None: Check(MODE, Verdict.UNCHECKED, N_("The provider's plugin does not say.")),
}


def run_connection_test(provider_id: int) -> list[Check]:
    """Ask the provider, change nothing there, and keep the result for the provider's page."""
    provider = get(Provider, provider_id)
    gateway, sealed, webhook_url = provider.gateway, provider.sealed_secrets, provider.webhook_url
    saves_tokens = provider.token_storage is not TokenStorage.DISABLED
    unset = [
        Check(WEBHOOK, Verdict.FAILED, N_("Webhooks are refused until you have entered:"), detail=option.name)
        for option in provider.missing_for_webhooks
    ]
    release()
    reached, access = gateway.test_connection(), account_of(gateway)
    identity = access.identify() if access and isinstance(reached, Done | Pending | Declined) else None
    refusal = None if isinstance(reached, Done | Pending) else message_of(reached)
    checks = [Check(KEY, Verdict.PASSED) if refusal is None else Check(KEY, Verdict.FAILED, refusal)]
    # A restricted key may be barred from the one call of `test_connection`. The further checks name what it lacks.
    if refusal is None or isinstance(identity, Done):
        checks += [_MODES[in_test_mode(gateway)], *(access.check(webhook_url, saves_tokens) if access else ()), *unset]
        checks += balance_checks(gateway)
    with transaction():
        provider = get(Provider, provider_id, lock=True)
        if provider.sealed_secrets == sealed:
            provider.checked_at, provider.checks = clock.now(), [asdict(check) for check in checks]
            provider.remote_account = identity.value if isinstance(identity, Done) else provider.remote_account
    return checks


def last_checks(provider: Provider) -> list[Check]:
    return [Check(**stored | {"verdict": Verdict(stored["verdict"])}) for stored in provider.checks or ()]


def failed(checks: Sequence[Check]) -> list[Check]:
    return [check for check in checks if check.verdict is Verdict.FAILED]


def subject_of(check: Check) -> str:
    name = method_label(check.name) if check.subject == METHOD else check.name
    return f"{_(check.subject)} ({name})" if name else _(check.subject)


def finding_of(check: Check) -> str:
    return " ".join(filter(None, (check.message and _(check.message), check.detail)))
