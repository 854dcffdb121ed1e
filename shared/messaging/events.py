"""The audit trail's actions that are sent as webhooks, each with its public event type, which never changes."""

TYPES = {
    "invoice.paid": "invoice.paid",
    "invoice.reopened": "invoice.reopened",
    "balance.created": "balance.created",
    **dict.fromkeys(("balance.made_final", "balance.split", "balance.locked", "balance.unlocked"), "balance.changed"),
    "payment.collected": "payment.collected",
    "payment.failed": "payment.failed",
    "payment.rejected": "payment.failed",
    "payment.undone": "payment.undone",
    "refund.refunded": "refund.refunded",
    "refund.undone": "refund.undone",
    "refund.failed": "refund.failed",
    "refund.rejected": "refund.failed",
    "refund.reversed": "refund.failed",
    "chargeback.received": "chargeback.received",
    "chargeback.won": "chargeback.won",
    "instrument.deactivated": "instrument.deactivated",
    "reminder.sent": "reminder.sent",
}
EVENT_TYPES = tuple(dict.fromkeys(TYPES.values()))
