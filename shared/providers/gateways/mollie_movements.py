"""Mollie's lists of payments, refunds and chargebacks."""

from datetime import datetime
from urllib.parse import parse_qs, urlsplit

from shared.core.money import to_minor
from shared.providers.gateways.mollie_terms import reference_of
from shared.providers.movements import Movement, MovementKind, MovementPage
from shared.providers.wire import Json, JsonApi

_LISTS = {MovementKind.PAYMENT: "payments", MovementKind.REFUND: "refunds", MovementKind.CHARGEBACK: "chargebacks"}


def movement_page(api: JsonApi, kind: MovementKind, cursor: str | None) -> MovementPage:
    start: Json = {"from": cursor} if cursor else {}
    page = api.call("GET", _LISTS[kind], limit=250, **start)
    following = page["_links"].get("next")
    return MovementPage(
        [_movement(item) for item in page["_embedded"][_LISTS[kind]]],
        parse_qs(urlsplit(following["href"]).query)["from"][0] if following else None,
    )


def _movement(item: Json) -> Movement:
    status, currency = item.get("status"), item["amount"]["currency"]
    awaits_buyer = status == "open" and item.get("sequenceType") != "recurring"
    amount = abs(to_minor(item["amount"]["value"], currency))  # 0 for a payment that only saves a card
    return Movement(
        id=item["id"],
        payment_id=item.get("paymentId") or item["id"],
        created_at=datetime.fromisoformat(item["createdAt"]),
        amount=amount,
        currency=currency,
        reference=reference_of(item),
        moves_money=amount > 0 and not awaits_buyer and status not in ("failed", "canceled", "expired"),
        description=item.get("description"),
        customer=item.get("customerId"),
    )
