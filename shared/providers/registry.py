"""The kinds of provider. Adding one is a module with a gateway, and a line here."""

from importlib import import_module
from typing import cast

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.providers.gateway import Gateway

# Named, not imported: an SDK is slow to load, and most commands need none.
GATEWAYS = {
    "stripe": "shared.providers.gateways.stripe:StripeGateway",
    "mollie": "shared.providers.gateways.mollie:MollieGateway",
    "adyen": "shared.providers.gateways.adyen:AdyenGateway",
}


def gateway_class(kind: str) -> type[Gateway]:
    if kind not in GATEWAYS:
        known = ", ".join(GATEWAYS)
        raise Refusal(_("There is no kind of provider “%(kind)s”. Known are: %(known)s.", kind=kind, known=known))
    module, _colon, name = GATEWAYS[kind].partition(":")
    return cast(type[Gateway], getattr(import_module(module), name))


def title_of(kind: str) -> str:
    return kind.capitalize()
