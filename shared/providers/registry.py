"""The kinds of provider. Adding one is a module with a gateway, and an entry here."""

from importlib import import_module
from typing import NamedTuple, cast

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.providers.gateway import Gateway


class Kind(NamedTuple):
    """The patterns tell its payouts on a bank statement, which settle nothing. They ignore case."""

    gateway: str  # named, not imported: an SDK is slow to load, and most commands need none
    payout_sender: str  # the whole name of the other party
    payout_text: str  # a part of the text, where the bank names no party


GATEWAYS = {
    "stripe": Kind(
        "shared.providers.gateways.stripe:StripeGateway",
        r"stripe( (payments|technology|europe|inc|ltd)\b.*| via .*)?",
        r"^stripe$|\bstripe (payments|technology|payout)\b",
    ),
    "mollie": Kind(
        "shared.providers.gateways.mollie:MollieGateway",
        r"(stichting )?mollie( payments.*| b\.? ?v\.?)?",
        r"^mollie$|\b(stichting mollie|mollie (b\.?v|payments))\b",
    ),
    "adyen": Kind(
        "shared.providers.gateways.adyen:AdyenGateway",
        r"(stichting )?adyen( n\.? ?v\.?| client .*| bank.*| b\.? ?v\.?)?",
        r"^adyen$|\badyen n\.?v\b",
    ),
}


def gateway_class(kind: str) -> type[Gateway]:
    if kind not in GATEWAYS:
        known = ", ".join(GATEWAYS)
        raise Refusal(_("There is no kind of provider “%(kind)s”. Known are: %(known)s.", kind=kind, known=known))
    module, _colon, name = GATEWAYS[kind].gateway.partition(":")
    return cast(type[Gateway], getattr(import_module(module), name))


def title_of(kind: str) -> str:
    return kind.capitalize()
