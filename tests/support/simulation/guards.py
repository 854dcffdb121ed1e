"""Tallyport's guards, how to take each one out, and which lives should then go wrong."""

import secrets
from dataclasses import dataclass

from shared.providers.wire import JsonApi


def _returning(value):
    return lambda *arguments, **keywords: value


_NOTHING, _NONE_FOUND = _returning(None), _returning(())
_call = JsonApi.call


def _under_a_new_key(api, *arguments, key=None, **query):
    return _call(api, *arguments, key=key and secrets.token_hex(8), **query)


@dataclass(frozen=True)
class Guard:
    replaced: dict  # by dotted name below `shared`, what takes the place of the guard's code
    features: str
    rules: tuple[str, ...]  # the judge must find that one of these was broken
    script: str = ""  # the acts that lead there, where a life at random seldom gets there
    first_seed: int = 0  # it caught the guard when this was written; if it no longer does, the next ones are tried

    def take_out(self, monkeypatch):
        for name, replacement in self.replaced.items():
            monkeypatch.setattr(f"shared.{name}", replacement)


_GATE = "collection.gate.checking"
_OVERCHARGED = ("more than the invoice owes", "more than the customer owes")
_NO_LOST_REFUNDS = {
    f"collection.{name}.is_lost_refund": _returning(False) for name in ("provider_comparison", "lost_payments")
}

GUARDS = {
    "held invoice": Guard({f"{_GATE}._own_holds": _NONE_FOUND}, "mollie,holds", ("held",)),
    "held customer": Guard({f"{_GATE}._customers_holds": _NONE_FOUND}, "mollie,holds", ("held",)),
    "hold by a question": Guard(
        {"selfservice.questions.hold_locked_entries": _NOTHING},
        "mollie,own page",
        ("questioned",),
        "buyers.buyer_asks buyers.buyer_asks jobs.payment_run",
    ),
    "parts from two tabs": Guard(
        {"collection.link_payments._refuse_parts_beyond_the_debt": _NOTHING},
        "mollie,own page",
        ("paid twice",),
        "buyers.buyer_pays_a_part buyers.buyer_pays_a_part",
    ),
    "bank item": Guard(
        {"banking.collection_checks.BankChecks.possible_payments": _returning({})},
        "mollie,transfers",
        ("a bank item may pay it", *_OVERCHARGED),
        "bank.transfer bank.transfer bank.statements_arrive jobs.payment_run",
    ),
    "old invoices": Guard(
        {f"{_GATE}.unconfirmed_among": _NONE_FOUND}, "mollie,old invoices", ("old and unconfirmed",), first_seed=1
    ),
    "statements first": Guard(
        {"banking.collection_checks._fetch_statements": _NONE_FOUND},
        "mollie,ebics,transfers",
        ("the statements show it as paid",),
        "bank.transfer bank.transfer jobs.payment_run",
        first_seed=7,
    ),
    "waiting for statements": Guard(
        {f"{_GATE}.waits_for_statements": _returning(False)},
        "mollie,ebics,transfers",
        ("the statements show it as paid",),
        "bank.outage bank.transfer bank.transfer jobs.payment_run",
    ),
    "own money first": Guard(
        {"collection.own_money._funds": _returning({})},
        "mollie,changes",
        ("more than the customer owes",),
        "jobs.payment_run billing.change billing.change staff.apply_changes jobs.payment_run",
        first_seed=1,
    ),
    "pause by hand": Guard({"core.pause.current_pauses": _returning([])}, "mollie,pauses", ("while paused",)),
    "pause after a restore": Guard(
        {"core.installation.pause_as_restored": _NOTHING}, "direct debits,restores", _OVERCHARGED, first_seed=1
    ),
    "pause under another address": Guard(
        {"core.last_use.LastUse.has_other_address": False}, "mollie,copies", ("while paused",)
    ),
    "pause on another machine": Guard(
        {"core.last_use.LastUse.has_other_machine": False}, "mollie,copies", ("while paused",)
    ),
    "pause when the clock jumps": Guard(
        {"core.pause.clock_has_jumped": _returning(False)}, "mollie,clocks", ("not due",), first_seed=1
    ),
    "pause for an unknown payment": Guard(
        {"collection.provider_comparison.ProviderCheck.since_last_time": _NOTHING}, "mollie,snapshots", _OVERCHARGED
    ),
    "pause for an unknown payment in a webhook": Guard(
        {"collection.lost_payments.is_lost_payment": _returning(False)}, "adyen,restores", ("the books differ",)
    ),
    "comparison on resuming": Guard(
        {"setup.resuming._ask_provider": _NOTHING}, "mollie,restores", ("the books differ", "never collected")
    ),
    "the bank's log on resuming": Guard(
        {"setup.resuming.unknown_orders": _returning([])},
        "direct debits,ebics,restores",
        _OVERCHARGED,
        "operator.back_up",
    ),
    "holds on resuming": Guard(
        {"setup.resuming.hold_entries": _NOTHING},
        "direct debits,restores",
        _OVERCHARGED,
        "operator.back_up",
        first_seed=1,
    ),
    "key check": Guard(
        {"providers.key_change._same_account": _returning(True)},
        "mollie,keys",
        ("never collected", "the books differ"),
        first_seed=1,
    ),
    # The comparison before a run finds a lost refund first, so the look-up shows only when that is out too.
    "look-up before a refund": Guard(
        {**_NO_LOST_REFUNDS, "collection.run.refunding._send_unless_made": lambda *arguments: arguments[-1].send()},
        "mollie,refunds,snapshots",
        ("refunded twice",),
        "jobs.payment_run staff.refund",
        first_seed=1,
    ),
    "duplicate holds": Guard(
        {"billing.arrival_holds.find_duplicates": _returning({})}, "mollie,duplicates", ("not owed",), first_seed=1
    ),
    "holds on unapplied changes": Guard(
        {"billing.importing.hold_changes": _NOTHING}, "mollie,changes", ("not due", *_OVERCHARGED), first_seed=7
    ),
    "holds on missing invoices": Guard(
        {"billing.importing.hold_missing": _NOTHING}, "mollie,changes", _OVERCHARGED, first_seed=7
    ),
    "same money": Guard(
        {"banking.matching.confirming.UnconfirmedMoney._find": _returning(([], False))},
        "mollie,transfers,paid elsewhere",
        ("booked twice",),
        first_seed=7,
    ),
    "idempotency key": Guard(
        {"providers.wire.JsonApi.call": _under_a_new_key}, "adyen,faults", _OVERCHARGED, first_seed=5
    ),
}
