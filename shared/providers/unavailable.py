"""The stand-in for a configured provider whose plugin was removed or is broken, so that the other providers go on."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, ClassVar

from shared.core.i18n import N_
from shared.providers.gateway import Declined, Failure, FailureClass, Forged, Method, Option, WebhookEvent

PLUGIN_UNAVAILABLE = N_("The provider's plugin is not installed, or cannot be loaded. The log has the details.")


class UnavailableGateway:
    """A gateway that offers no way to pay, and refuses every call as a fault of our own configuration."""

    title: ClassVar[str] = ""
    options: ClassVar[tuple[Option, ...]] = ()
    events: ClassVar[tuple[str, ...]] = ()
    key_window: ClassVar[timedelta] = timedelta(hours=1)
    can_look_up: ClassVar[bool] = True  # every look-up fails, so nothing is concluded about a payment
    settles_when_pending: ClassVar[bool] = False
    calls_per_second: ClassVar[int] = 25

    def __init__(self, configuration: Mapping[str, Any]) -> None:
        pass

    def methods(self, currency: str) -> list[Method]:
        return []

    def checkout_origins(self) -> list[str]:
        return []

    def embedded_form(self) -> None:
        return None

    def read_webhook(self, headers: Mapping[str, str], body: bytes, now: datetime) -> list[WebhookEvent]:
        raise Forged(PLUGIN_UNAVAILABLE)

    def _refuse(self, *_arguments: Any, **_named: Any) -> Declined:
        return Declined(Failure(FailureClass.CONFIGURATION, "plugin_unavailable", PLUGIN_UNAVAILABLE))

    start_checkout = close_checkout = charge = refund = look_up = remove_token = resolve = test_connection = _refuse
