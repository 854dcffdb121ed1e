"""A provider's configuration: which account at which provider serves which business entities."""

import json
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
from shared.core.db import Record, db, exclusively, transaction
from shared.core.errors import Conflict, NotFound, Refusal
from shared.core.i18n import N_, _
from shared.core.keys import keyring
from shared.core.settings import settings
from shared.providers.gateway import Gateway, Option
from shared.providers.registry import gateway_class

SECRETS = "provider secrets"

ADDED = Action("provider.added", N_("Provider added"))
CHANGED = Action("provider.changed", N_("Changed: %(fields)s"))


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
    """One of each kind: the one chosen for this entity, else the default."""
    chosen: dict[str, Provider] = {}
    for provider in all_providers():
        if provider.active and (
            entity_id in provider.entity_ids or not (provider.entity_ids or provider.kind in chosen)
        ):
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
        refuse_rivals(provider)
        if is_new:
            db.session.add(provider)
            ADDED.record(provider)
        elif changed:
            CHANGED.record(provider, fields=", ".join(changed))
    return provider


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
    return value


def _set_options(provider: Provider, options: Sequence[Option], values: Mapping[str, Any]) -> list[str]:
    old = {**provider.options, **provider.secrets}
    new = dict(old)
    for option in options:
        value = values.get(option.name)
        if option.multiple and value:
            chosen = value if isinstance(value, list) else [value]
            new[option.name] = [_one_of(option.name, item, option.choices) for item in chosen]
        elif value:
            new[option.name] = _one_of(option.name, value, option.choices) if option.choices else str(value).strip()
        elif option.name in values and not option.secret:
            new.pop(option.name, None)
        if option.required and not new.get(option.name):
            raise Refusal(_("The provider “%(provider)s” needs “%(name)s”.", provider=provider.name, name=option.name))
    secret = {option.name for option in options if option.secret}
    if new != old:
        provider.options = {name: value for name, value in new.items() if name not in secret}
        sealed = json.dumps({name: value for name, value in new.items() if name in secret})
        provider.sealed_secrets = keyring().seal(sealed.encode(), SECRETS)
    return sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name))


def _one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if value not in choices:
        raise Refusal(_("“%(name)s” must be one of: %(known)s.", name=name, known=", ".join(choices)))
    return str(value)
