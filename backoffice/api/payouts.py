"""Deciding about payouts and balance lines that do not tie. Their lists come with the other resources."""

from typing import Any

from marshmallow import Schema

from backoffice.api import inputs
from backoffice.api.base import route, shown
from backoffice.resources.payouts import BALANCE_LINES, PAYOUTS
from shared.access.users import Role
from shared.payouts import by_hand


class ExplanationSchema(Schema):
    reason = inputs.Text(required=True, longest=500)


class BankItemChoiceSchema(inputs.ReasonSchema):
    statement_item_id = inputs.record_id(required=True)


class PaymentChoiceSchema(inputs.ReasonSchema):
    payment_id = inputs.record_id(required=True)


def _on_payout(action: str, body: Schema) -> Any:
    return route("POST", f"/payouts/<int:record_id>/{action}", Role.CLERK, PAYOUTS.schema, body=body)


def _on_line(action: str, body: Schema, role: Role = Role.CLERK) -> Any:
    return route("POST", f"/balance-lines/<int:record_id>/{action}", role, BALANCE_LINES.schema, body=body)


@_on_payout("tie", BankItemChoiceSchema())
def tie_payout(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Tie a payout, or the return of a failed one, to an open or ignored bank item. Another amount needs a reason."""
    by_hand.tie_payout(record_id, body["statement_item_id"], body.get("reason"))
    return shown(PAYOUTS, record_id)


@_on_payout("explain", ExplanationSchema())
def explain_payout(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Accept a payout that does not tie, so that it no longer holds up the month's end."""
    by_hand.explain_payout(record_id, body["reason"])
    return shown(PAYOUTS, record_id)


@_on_line("book", inputs.ReasonSchema(), Role.APPROVER)
def book_balance_line(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Book a payment, refund or chargeback that only the provider's report knows. This moves no money."""
    by_hand.book_line(record_id, body.get("reason"))
    return shown(BALANCE_LINES, record_id)


@_on_line("tie", PaymentChoiceSchema())
def tie_balance_line(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Tie a line to a payment of its amount that the books have under another id or none."""
    by_hand.tie_line(record_id, body["payment_id"], body.get("reason"))
    return shown(BALANCE_LINES, record_id)


@_on_line("explain", ExplanationSchema())
def explain_balance_line(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Accept that a line has no counterpart in the books."""
    by_hand.explain_line(record_id, body["reason"])
    return shown(BALANCE_LINES, record_id)
