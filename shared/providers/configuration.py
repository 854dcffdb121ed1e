"""A provider's configuration: which account at which provider serves which business entities."""

import json
import logging
import re
import secrets
from collections.abc import Mapping, Sequence
from datetime import datetime
from enum import StrEnum
from functools import lru_cache
from typing import Any

from sqlalchemy import false, func, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.addresses import checked_url
from shared.core.audit import Action
from shared.core.db import Record, db, exclusively, get, in_transaction, release, transaction
from shared.core.errors import Conflict, NotFound, Refusal
from shared.core.i18n import N_, _
from shared.core.keys import keyring
from shared.core.settings import settings
from shared.core.tasks import TaskKind
from shared.ledger.payments import Payment
from shared.providers.account import in_test_mode
from shared.providers.gateway import Declined, Gateway, NeverSent, Option, Unknown
from shared.providers.key_change import KeyTrial, is_in_use, try_key
from shared.providers.registry import find_gateway_class, gateway_class
from shared.providers.unavailable import UnavailableGateway

log = logging.getLogger(__name__)

SECRETS = "provider secrets"

ADDED = Action("provider.added", N_("Provider added"))
CHANGED = Action("provider.changed", N_("Changed: %(fields)s"))
ACTIVATED = Action("provider.activated", N_("Activated, with the failure count reset"))
DEACTIVATED = Action("provider.deactivated", N_("Deactivated"))
COUNT_RESET = Action("provider.count_reset", N_("Failure count reset"))
RESUMED = Action("provider.resumed", N_("The pause has ended"))
OTHER_ACCOUNT = Action("provider.other_account", N_("Switched to another account or mode"))

PAUSED_TASK = TaskKind(
    "provider_paused",
    N_("A provider is paused"),
    N_(
        "Collection through “%(name)s” is paused because of its key, account or settings. No customer is blamed."
        " Each payment run tries again. %(cause)s"
    ),
    N_("Check the provider"),
)
KEPT_FAILING = N_("Communication failed in too many runs in a row")
DEACTIVATED_TASK = TaskKind(
    "provider_deactivated",
    N_("A provider was deactivated"),
    N_("Communication with “%(name)s” failed in %(count)s runs in a row. Nothing is collected through it."),
    N_("Test and reactivate it"),
)


class TokenStorage(StrEnum):
    DISABLED = N_("disabled")
    EXPLICIT_CONSENT = N_("explicit_consent")
    EXPLICIT_OPT_OUT = N_("explicit_opt_out")
    INDIRECT_CONSENT = N_("indirect_consent")


class Provider(Record):
    __tablename__ = "providers"

    name: Mapped[str] = mapped_column(unique=True)
    kind: Mapped[str]
    public_id: Mapped[str] = mapped_column(unique=True, default=lambda: secrets.token_hex(12))
    active: Mapped[bool]
    entity_ids: Mapped[list[Any]] = mapped_column()  # empty: the default for every entity
    api_base: Mapped[str | None]
    options: Mapped[dict[str, Any]] = mapped_column()
    sealed_secrets: Mapped[str]
    token_storage: Mapped[TokenStorage]
    settle_when_pending: Mapped[bool]
    calls_per_second: Mapped[int]
    failure_count: Mapped[int] = mapped_column(default=0)
    failure_threshold: Mapped[int] = mapped_column(default=10)
    deactivation_reason: Mapped[str | None]
    kept_failing: Mapped[bool] = mapped_column(default=False, server_default=false())  # deactivated by its failures
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    remote_account: Mapped[str | None]  # the provider's id of our account, as last seen
    last_payment_of_old_account: Mapped[int | None]  # payments up to this id were made with another account's key
    paused_at: Mapped[datetime | None]
    pause_cause: Mapped[str | None]
    checked_at: Mapped[datetime | None]
    checks: Mapped[list[Any] | None] = mapped_column()  # the result of the last connection test

    @property
    def webhook_url(self) -> str:
        return f"{settings().base_url}/webhooks/{self.kind}/{self.public_id}"

    @property
    def secrets(self) -> dict[str, str]:
        return dict(json.loads(keyring().unseal(self.sealed_secrets, SECRETS)))

    @property
    def missing_for_webhooks(self) -> list[Option]:
        given = {**self.options, **self.secrets}
        return [option for option in self.gateway_type.options if option.for_webhooks and option.name not in given]

    @property
    def test_mode(self) -> bool | None:
        return in_test_mode(self.gateway)

    @property
    def gateway_type(self) -> type[Gateway]:
        return _gateway_type(self.kind)

    @property
    def gateway(self) -> Gateway:
        return _gateway(self.kind, json.dumps({**self.options, **self.secrets, "api_base": self.api_base}))


def _gateway_type(kind: str) -> type[Gateway]:
    return find_gateway_class(kind) or UnavailableGateway


@lru_cache(maxsize=64)
def _gateway(kind: str, configuration: str) -> Gateway:
    """Return the gateway for a configuration. It is cached, so that its HTTP connections are reused."""
    defaults = {option.name: option.default for option in _gateway_type(kind).options}
    values = {**defaults, **json.loads(configuration)}
    try:
        return _gateway_type(kind)(values)
    except Exception:
        log.exception("The provider plugin “%s” cannot be started", kind)
        return UnavailableGateway(values)


def all_providers() -> Sequence[Provider]:
    return db.session.scalars(select(Provider).order_by(Provider.id)).all()


def find_provider(name: str) -> Provider:
    provider = db.session.scalar(select(Provider).filter_by(name=name))
    if provider is None:
        raise NotFound(_("There is no provider “%(name)s”.", name=name))
    return provider


def active_providers(entity_id: int) -> list[Provider]:
    """Return the entity's active provider of each kind: the one chosen for it, or else the default.

    The default does not replace a provider that was deactivated for failing, because nobody decided that the money
    should go to the default's account.
    """
    chosen: dict[str, Provider] = {}
    providers = all_providers()
    failing = {p.kind for p in providers if entity_id in p.entity_ids and p.kept_failing}
    for provider in providers:
        by_default = not (provider.entity_ids or provider.kind in chosen or provider.kind in failing)
        if provider.active and (entity_id in provider.entity_ids or by_default):
            chosen[provider.kind] = provider
    return list(chosen.values())


SETTINGS = (
    "active",
    "entity_ids",
    "api_base",
    "token_storage",
    "settle_when_pending",
    "calls_per_second",
    "failure_threshold",
)


def save_provider(name: str, kind: str, values: Mapping[str, Any], *, trial: KeyTrial | None = None) -> Provider:
    """Create or update a provider from SETTINGS and its gateway's options. An empty secret keeps the old one.

    A new key is tried at the provider first. No call can be made inside a transaction, so a caller that has one open
    calls `try_new_key` beforehand and passes its result as `trial`.
    """
    gateway = gateway_class(kind)
    if not name.strip():
        raise Refusal(_("A provider needs a name."))
    if unknown := values.keys() - {*SETTINGS, *(option.name for option in gateway.options)}:
        raise Refusal(_("%(kind)s has no setting “%(name)s”.", kind=gateway.title, name=min(unknown)))
    if trial is None and not in_transaction():
        trial = try_new_key(name, kind, values)
    with transaction():
        exclusively("providers")
        provider = db.session.scalar(select(Provider).filter_by(name=name))
        is_new = provider is None
        provider = provider or _blank(name, kind)
        if provider.kind != kind:
            raise Conflict(_("The provider “%(name)s” is of another kind. Add a new one instead.", name=name))
        changed = _change(provider, values)
        if not is_new and _is_new_key(kind, changed):
            _take_new_key(provider, trial)
        if changed:
            provider.checked_at = provider.checks = None
        refuse_rivals(provider)
        if is_new:
            db.session.add(provider)
            ADDED.record(provider)
        elif changed:
            CHANGED.record(provider, fields=", ".join(changed))
        if "active" in changed and provider.active:
            _start_afresh(provider)
        elif not provider.active:
            clear_pause(provider)
    return provider


def try_new_key(name: str, kind: str, values: Mapping[str, Any]) -> KeyTrial | None:
    """Try the key that `values` would give the provider, and refuse it if it is unsafe.

    Returns None if the key stays the same.
    """
    stored = db.session.scalar(
        select(Provider).filter_by(name=name, kind=kind).execution_options(populate_existing=True)
    )
    if stored is None:
        return None
    copied = {column: getattr(stored, column) for column in (*SETTINGS, "options", "sealed_secrets")}
    candidate = Provider(name=name, kind=kind, **copied)
    if not _is_new_key(kind, _change(candidate, values)):
        return None
    since = stored.last_payment_of_old_account or 0
    return try_key(stored.id, stored.gateway, candidate.gateway, remote_account=stored.remote_account, since=since)


def _change(provider: Provider, values: Mapping[str, Any]) -> list[str]:
    """Check the values and set them. Returns the names of those that differ from before."""
    options = gateway_class(provider.kind).options
    changed = _set_settings(provider, values) + _set_options(provider, options, values)
    sent = [o.name for o in options if o.secret and (o.required or (o.is_sent and o.name in provider.secrets))]
    if "api_base" in changed and not all(map(values.get, sent)):
        # Otherwise a stored key could be read by having it sent elsewhere.
        raise Refusal(_("Enter the key again when you change the API address."))
    return changed


def _is_new_key(kind: str, changed: Sequence[str]) -> bool:
    options = gateway_class(kind).options
    naming = {option.name for option in options if option.names_account or (option.secret and option.required)}
    return not {"api_base", *naming}.isdisjoint(changed)


def _take_new_key(provider: Provider, trial: KeyTrial | None) -> None:
    if trial is None:
        if is_in_use(provider.id):
            raise Conflict(_("The key of “%(name)s” was changed twice at once. Try again.", name=provider.name))
        trial = KeyTrial()
    provider.remote_account = trial.remote_account
    if trial.other_account:
        provider.last_payment_of_old_account = db.session.scalar(select(func.max(Payment.id)))
        OTHER_ACCOUNT.record(provider)
    clear_pause(provider)


def clear_pause(provider: Provider) -> None:
    """End the pause of a provider that the caller has locked."""
    if provider.paused_at:
        provider.paused_at = provider.pause_cause = None
        RESUMED.record(provider)
        PAUSED_TASK.close(provider)


def note_run(provider_id: int, answered: bool) -> bool:
    """Count a run in which the provider never answered, or reset the count if it did answer.

    Returns whether the provider was deactivated as a result.
    """
    with transaction():
        provider = get(Provider, provider_id, lock=True)
        if not provider.active or (provider.paused_at and not answered):
            return False
        provider.failure_count = 0 if answered else provider.failure_count + 1
        if provider.failure_count < provider.failure_threshold:
            return False
        deactivate_provider(provider_id, KEPT_FAILING)
        provider.kept_failing = True
        DEACTIVATED_TASK.open(provider, name=provider.name, count=provider.failure_count)
        return True


def deactivate_provider(provider_id: int, reason: str | None = None) -> None:
    """Start no new payment through the provider. Payments that are under way are still booked."""
    with transaction():
        db.session.flush()
        provider = get(Provider, provider_id, lock=True)
        if provider.active:
            provider.active, provider.deactivation_reason = False, reason or None
            DEACTIVATED.record(provider, reason)
            clear_pause(provider)


def reactivate(provider_id: int) -> None:
    """Reset the failure count, and activate the provider if it is not."""
    with transaction():
        exclusively("providers")
        provider = get(Provider, provider_id, lock=True)
        (COUNT_RESET if provider.active else ACTIVATED).record(provider)
        provider.active = True
        refuse_rivals(provider)
        _start_afresh(provider)


def _start_afresh(provider: Provider) -> None:
    provider.failure_count, provider.deactivation_reason, provider.kept_failing = 0, None, False
    DEACTIVATED_TASK.close(provider)


def check_connection(provider_id: int) -> None:
    """Make one harmless call to the provider, and raise a refusal that names the cause if it fails."""
    gateway = get(Provider, provider_id).gateway
    release()
    outcome = gateway.test_connection()
    if isinstance(outcome, Declined | NeverSent | Unknown):
        cause = outcome.failure.message if isinstance(outcome, Declined) else outcome.message
        raise Refusal(_("The connection does not work. %(cause)s", cause=_(cause)))


def refuse_rivals(provider: Provider) -> None:
    """Refuse a second active provider of the same kind for the same business entity."""
    for other in all_providers():
        overlap = set(other.entity_ids) & set(provider.entity_ids) or not (other.entity_ids or provider.entity_ids)
        if provider.active and other.active and other is not provider and other.kind == provider.kind and overlap:
            raise Conflict(
                _("“%(name)s” is active for the same business entity. Deactivate it first.", name=other.name)
            )


def _blank(name: str, kind: str) -> Provider:
    gateway = gateway_class(kind)
    return Provider(
        name=name,
        kind=kind,
        active=True,
        entity_ids=[],
        options={},
        sealed_secrets=keyring().seal(b"{}", SECRETS),
        token_storage=TokenStorage.DISABLED,
        settle_when_pending=gateway.settles_when_pending,
        calls_per_second=gateway.calls_per_second,
    )


def _set_settings(provider: Provider, values: Mapping[str, Any]) -> list[str]:
    changed = []
    for name in SETTINGS:
        if name in values and (value := _checked_setting(name, values[name])) != getattr(provider, name):
            setattr(provider, name, value)
            changed.append(name)
    return changed


def _checked_setting(name: str, value: Any) -> Any:
    if name == "api_base":
        return checked_url(str(value)).rstrip("/") if value else None
    if name == "token_storage":
        return TokenStorage(_one_of(name, value, tuple(TokenStorage)))
    if name in ("calls_per_second", "failure_threshold") and (type(value) is not int or not 0 < value <= 100_000):
        raise Refusal(_("“%(name)s” must be a whole number greater than zero.", name=name))
    if name in ("active", "settle_when_pending") and not isinstance(value, bool):
        raise Refusal(_("“%(name)s” must be true or false.", name=name))
    return sorted(value) if name == "entity_ids" else value


def _set_options(provider: Provider, options: Sequence[Option], values: Mapping[str, Any]) -> list[str]:
    old = {**provider.options, **provider.secrets}
    new = dict(old)
    for option in options:
        value = values.get(option.name)
        if option.multiple and value:
            chosen = value if isinstance(value, list) else [value]
            new[option.name] = [_one_of(option.name, item, option.choices) for item in chosen]
        elif option.multiple and option.name in values:
            raise Refusal(_("Choose at least one of: %(known)s.", known=", ".join(option.choices)))
        elif value := str(value or "").strip():
            new[option.name] = _one_of(option.name, value, option.choices) if option.choices else _shaped(option, value)
        elif option.name in values and not option.secret:
            new.pop(option.name, None)
    for option in options:
        if (option.required or option.required_with in list(new.items())) and not new.get(option.name):
            raise Refusal(_("The provider “%(provider)s” needs “%(name)s”.", provider=provider.name, name=option.name))
    secret = {option.name for option in options if option.secret}
    if new != old:
        provider.options = {name: value for name, value in new.items() if name not in secret}
        sealed = json.dumps({name: value for name, value in new.items() if name in secret})
        provider.sealed_secrets = keyring().seal(sealed.encode(), SECRETS)
    return sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name))


def _shaped(option: Option, value: str) -> str:
    """Return the value if it fits the option's pattern. The refusal never repeats it, since it may be a secret."""
    if not re.fullmatch(option.pattern, value):
        hint = _(option.hint) if option.hint else ""
        raise Refusal(_("“%(name)s” does not look right. %(hint)s", name=_(option.label), hint=hint).strip())
    return value


def _one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if value not in choices:
        raise Refusal(_("“%(name)s” must be one of: %(known)s.", name=name, known=", ".join(choices)))
    return str(value)
