"""The kinds of provider. Each is a gateway class that a package names in the entry point group `tallyport.gateways`.

A plugin is imported when it is first needed. One that cannot be loaded is logged and left out, and the others go on.
"""

import logging
import re
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import NamedTuple

from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.providers.gateway import Gateway

log = logging.getLogger(__name__)

GROUP = "tallyport.gateways"

# The members that every gateway has had since release 1.0.0. All later ones are optional.
_REQUIRED = (
    "title options events key_window can_look_up settles_when_pending calls_per_second methods checkout_origins"
    " embedded_form start_checkout close_checkout charge refund look_up remove_token read_webhook resolve"
    " test_connection"
)
_COMMON_METHODS = {"card": N_("Card"), "sepa_debit": N_("SEPA Direct Debit")}
_MATCHES_NOTHING = r"(?!)"


class Kind(NamedTuple):
    """A gateway, and the patterns that recognise its payouts on a bank statement. The patterns ignore case."""

    gateway: str  # as "module:Class"
    payout_sender: str  # matches the whole name of the other party
    payout_text: str  # matches a part of the text, and is used where the bank names no party


@cache
def _entry_points() -> dict[str, EntryPoint]:
    """Return the gateways' entry points by name.

    If two packages claim one name, Tallyport's own gateway wins, so that no package takes over stored keys.
    """
    found = sorted(entry_points(group=GROUP), key=lambda point: (point.name, not _is_built_in(point)))
    chosen: dict[str, EntryPoint] = {}
    for point in found:
        if chosen.setdefault(point.name, point).value != point.value:
            log.warning("The provider plugin %s is ignored, because the name “%s” is taken", point.value, point.name)
    return chosen


def _is_built_in(point: EntryPoint) -> bool:
    return point.module.startswith(f"{__package__}.")


@cache
def _load(kind: str) -> type[Gateway] | str:
    """Return the gateway class, or the reason why it cannot be used."""
    try:
        gateway: type[Gateway] = _entry_points()[kind].load()
        if missing := [name for name in _REQUIRED.split() if not hasattr(gateway, name)]:
            raise TypeError(f"The gateway lacks {', '.join(missing)}.")
        _payout_patterns(gateway)
    except (Exception, SystemExit) as error:
        log.error("The provider plugin “%s” cannot be loaded: %r", kind, error)
        return f"{type(error).__name__}: {error}"
    return gateway


@cache
def _payout_patterns(gateway: type) -> tuple[re.Pattern[str], re.Pattern[str]]:
    sender, text = (getattr(gateway, name, None) or _MATCHES_NOTHING for name in ("payout_sender", "payout_text"))
    return re.compile(sender, re.IGNORECASE), re.compile(text, re.IGNORECASE)


def find_gateway_class(kind: str) -> type[Gateway] | None:
    """Return the gateway class of this kind, or None if its plugin is not installed or cannot be loaded."""
    loaded = _load(kind) if kind in _entry_points() else None
    return None if isinstance(loaded, str) else loaded


def gateway_class(kind: str) -> type[Gateway]:
    if kind not in _entry_points():
        known = ", ".join(GATEWAYS)
        raise Refusal(_("There is no kind of provider “%(kind)s”. Known are: %(known)s.", kind=kind, known=known))
    if isinstance(loaded := _load(kind), str):
        raise Refusal(_("The plugin “%(kind)s” cannot be loaded. %(cause)s", kind=kind, cause=loaded))
    return loaded


@cache
def _working() -> dict[str, type[Gateway]]:
    return {kind: gateway for kind in _entry_points() if (gateway := find_gateway_class(kind))}


def broken_plugins() -> dict[str, str]:
    """Return, for each plugin that is installed but unusable, the reason why it cannot be loaded."""
    return {kind: loaded for kind in _entry_points() if isinstance(loaded := _load(kind), str)}


class _Kinds(Mapping[str, Kind]):
    """The plugins that work, by name. Nothing is imported until this is read."""

    def __getitem__(self, kind: str) -> Kind:
        if (gateway := find_gateway_class(kind)) is None:
            raise KeyError(kind)
        sender, text = _payout_patterns(gateway)
        return Kind(_entry_points()[kind].value, sender.pattern, text.pattern)

    def __iter__(self) -> Iterator[str]:
        return iter(_working())

    def __len__(self) -> int:
        return len(_working())


GATEWAYS: Mapping[str, Kind] = _Kinds()


def title_of(kind: str) -> str:
    gateway = find_gateway_class(kind)
    return gateway.title if gateway else kind.capitalize()


def brand_of(method: str) -> str | None:
    """Return the name that a plugin gives to one of its methods. It is a brand, so it is the same in every language."""
    labels = (getattr(gateway, "method_labels", {}) for gateway in _working().values())
    return next((str(known[method]) for known in labels if method in known), None)


def method_label(method: str) -> str:
    """Return a payment method's name as staff see it."""
    return _(_COMMON_METHODS[method]) if method in _COMMON_METHODS else brand_of(method) or method


def is_payout(sender: str | None, text: str, kind: str | None = None) -> bool:
    """Tell whether a bank item with this other party and text comes from a provider, or from one of this kind."""
    patterns = (_payout_patterns(gateway) for name, gateway in _working().items() if kind in (None, name))
    return any(by_name.fullmatch(sender) if sender else by_text.search(text) for by_name, by_text in patterns)
