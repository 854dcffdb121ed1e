"""Links from a payment to the same payment in its provider's dashboard."""

from flask import g
from markupsafe import Markup

from shared.core.i18n import _
from shared.ledger.payments import Payment
from shared.providers.configuration import all_providers


def dashboard_link(payment: Payment | None, style: str = "") -> Markup | None:
    if not (payment and payment.provider_id and payment.provider_payment_id):
        return None
    if "providers_by_id" not in g:
        g.providers_by_id = {provider.id: provider for provider in all_providers()}
    gateway = g.providers_by_id[payment.provider_id].gateway
    if not (hasattr(gateway, "dashboard_url") and (url := gateway.dashboard_url(payment.provider_payment_id))):
        return None
    link = Markup('<a class="{}" href="{}" target="_blank" rel="noreferrer">{}</a>')
    return link.format(style, url, _("Open in %(provider)s", provider=gateway.title))
