"""Stripe's lists of payments, refunds and disputes."""

from datetime import UTC, datetime
from typing import Any

from shared.providers.gateways.stripe_terms import REFERENCE, UNITS, id_of
from shared.providers.movements import Movement, MovementKind, MovementPage
from shared.providers.wire import Json

_LISTS = {MovementKind.PAYMENT: "payment_intents", MovementKind.REFUND: "refunds", MovementKind.CHARGEBACK: "disputes"}
_WITHOUT_MONEY = ("requires_payment_method", "requires_confirmation", "requires_action", "canceled", "failed")


def movement_page(api: Any, kind: MovementKind, cursor: str | None) -> MovementPage:
    page = getattr(api, _LISTS[kind]).list({"limit": 100} | ({"starting_after": cursor} if cursor else {}))
    movements = [_movement(kind, item.to_dict()) for item in page.data]
    return MovementPage(movements, movements[-1].id if page.has_more else None)


def _movement(kind: MovementKind, item: Json) -> Movement:
    currency = item["currency"].upper()
    return Movement(
        id=item["id"],
        payment_id=item["id"] if kind is MovementKind.PAYMENT else id_of(item.get("payment_intent")),
        created_at=datetime.fromtimestamp(item["created"], UTC),
        amount=UNITS.from_wire(item["amount"], currency) if item.get("amount") else 0,
        currency=currency,
        reference=(item.get("metadata") or {}).get(REFERENCE),
        moves_money=item["status"] not in _WITHOUT_MONEY and not item["status"].startswith("warning_"),
        description=item.get("description"),
        customer=id_of(item.get("customer")),
    )
