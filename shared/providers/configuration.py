"""A provider's configuration: which account at which provider serves which business entities."""

import json
import re
import secrets
from collections.abc import Mapping, Sequence
from datetime import datetime
from enum import StrEnum
from functools import lru_cache
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.addresses import checked_url
from shared.core.audit import Action
from shared.core.db import Record, db, exclusively, get, release, transaction
from shared.core.errors import Conflict, NotFound, Refusal
from shared.core.i18n import N_, _
from shared.core.keys import keyring
from shared.core.settings import settings
from shared.core.tasks import TaskKind
from shared.providers.gateway import Declined, Gateway, NeverSent, Option, Unknown
from shared.providers.registry import gateway_class

SECRETS = "provider secrets"

ADDED = Action("provider.added", N_("Provider added"))
CHANGED = Action("provider.changed", N_("Changed: %(fields)s"))
ACTIVATED = Action("provider.activated", N_("Activated, with the failure count reset"))
DEACTIVATED = Action("provider.deactivated", N_("Deactivated"))
COUNT_RESET = Action("provider.count_reset", N_("Failure count reset"))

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
    created_at: Mapped[datetime] = mapped_column(default=clock.now)

    @property
    def webhook_url(self) -> str:
        return f"{settings().base_url}/webhooks/{self.kind}/{self.public_id}"

    @property
    def secrets(self) -> dict[str, str]:
        return dict(json.loads(keyring().unseal(self.sealed_secrets, SECRETS)))

    @property
    def missing_for_webhooks(self) -> list[Option]:
        given = {**self.options, **self.secrets}
        return [
            option for option in gateway_class(self.kind).options if option.for_webhooks and option.name not in given
        ]

    @property
    def gateway(self) -> Gateway:
        return _gateway(self.kind, json.dumps({**self.options, **self.secrets, "api_base": self.api_base}))


@lru_cache(maxsize=64)
def _gateway(kind: str, configuration: str) -> Gateway:
    """Kept, so that its connections are."""
    defaults = {option.name: option.default for option in gateway_class(kind).options}
    return gateway_class(kind)({**defaults, **json.loads(configuration)})


def all_providers() -> Sequence[Provider]:
    return db.session.scalars(select(Provider).order_by(Provider.id)).all()


def find_provider(name: str) -> Provider:
    provider = db.session.scalar(select(Provider).filter_by(name=name))
    if provider is None:
        raise NotFound(_("There is no provider “%(name)s”.", name=name))
    return provider


def active_providers(entity_id: int) -> list[Provider]:
    """One of each kind: the one chosen for this entity, else the default.

    The default does not stand in for one that kept failing: nobody decided that the money should go to its account.
    """
    chosen: dict[str, Provider] = {}
    providers = all_providers()
    failing = {p.kind for p in providers if entity_id in p.entity_ids and p.deactivation_reason == KEPT_FAILING}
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


def save_provider(name: str, kind: str, values: Mapping[str, Any]) -> Provider:
    """Make or update a provider from SETTINGS and its gateway's options. An empty secret keeps the old one."""
    gateway = gateway_class(kind)
    if not name.strip():
        raise Refusal(_("A provider needs a name."))
    if unknown := values.keys() - {*SETTINGS, *(option.name for option in gateway.options)}:
        raise Refusal(_("%(kind)s has no setting “%(name)s”.", kind=gateway.title, name=min(unknown)))
    with transaction():
        exclusively("providers")
        provider = db.session.scalar(select(Provider).filter_by(name=name))
        is_new = provider is None
        provider = provider or _blank(name, kind)
        if provider.kind != kind:
            raise Conflict(_("The provider “%(name)s” is of another kind. Add a new one instead.", name=name))
        changed = _set_settings(provider, values) + _set_options(provider, gateway.options, values)
        if "api_base" in changed and not all(values.get(o.name) for o in gateway.options if o.secret and o.required):
            # Otherwise a stored key could be read by having it sent elsewhere.
            raise Refusal(_("Enter the key again when you change the API address."))
        refuse_rivals(provider)
        if is_new:
            db.session.add(provider)
            ADDED.record(provider)
        elif changed:
            CHANGED.record(provider, fields=", ".join(changed))
        if "active" in changed and provider.active:
            _start_afresh(provider)
    return provider


def note_run(provider_id: int, answered: bool) -> bool:
    """Count a run in which communication only failed, or start again at 0. Returns whether that deactivated it."""
    with transaction():
        provider = get(Provider, provider_id, lock=True)
        if not provider.active:
            return False
        provider.failure_count = 0 if answered else provider.failure_count + 1
        if provider.failure_count < provider.failure_threshold:
            return False
        deactivate_provider(provider_id, KEPT_FAILING)
        DEACTIVATED_TASK.open(provider, name=provider.name, count=provider.failure_count)
        return True


def deactivate_provider(provider_id: int, reason: str | None = None) -> None:
    """Start nothing new with it. What is under way is still heard of."""
    with transaction():
        db.session.flush()
        provider = get(Provider, provider_id, lock=True)
        if provider.active:
            provider.active, provider.deactivation_reason = False, reason or None
            DEACTIVATED.record(provider, reason)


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
    provider.failure_count, provider.deactivation_reason = 0, None
    DEACTIVATED_TASK.close(provider)


def check_connection(provider_id: int) -> None:
    """Make one harmless call, and refuse with the cause if it fails."""
    gateway = get(Provider, provider_id).gateway
    release()
    outcome = gateway.test_connection()
    if isinstance(outcome, Declined | NeverSent | Unknown):
        cause = outcome.failure.message if isinstance(outcome, Declined) else outcome.message
        raise Refusal(_("The connection does not work. %(cause)s", cause=_(cause)))


def refuse_rivals(provider: Provider) -> None:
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
    """The message never repeats the value, which may be a secret."""
    if not re.fullmatch(option.pattern, value):
        hint = _(option.hint) if option.hint else ""
        raise Refusal(_("“%(name)s” does not look right. %(hint)s", name=_(option.label), hint=hint).strip())
    return value


def _one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if value not in choices:
        raise Refusal(_("“%(name)s” must be one of: %(known)s.", name=name, known=", ".join(choices)))
    return str(value)
