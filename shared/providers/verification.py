"""Taking a user's own test account through a charge, a decline, a look-up, a refund and the removal of a token.

Nothing is written to the books. The references are not of the form that real payments have, so the webhooks that follow
are ignored, and are not taken for the payments of another installation.
"""

import secrets
import time
from collections.abc import Callable, Iterator
from typing import Any

from shared.core import clock
from shared.core.db import release
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.settings import settings
from shared.providers.account import AccountAccess, Check, Verdict, account_of, in_test_mode, message_of
from shared.providers.configuration import Provider
from shared.providers.gateway import (
    OUR_FAULTS,
    ChargeRequest,
    Declined,
    Done,
    Gateway,
    Outcome,
    PaymentLookup,
    PaymentReport,
    PaymentState,
    Pending,
    RefundRequest,
    RefundState,
    Token,
)

AMOUNT, REFUNDED, CURRENCY = 1000, 400, "EUR"
_POLL_SECONDS = 2.0

SAVE = N_("Save test payment details")
CHARGE = N_("Charge them")
REPEAT = N_("Repeat the charge without charging twice")
DECLINE = N_("Have a charge declined")
LOOK_UP = N_("Look the payment up")
REFUND = N_("Refund a part")
REMOVE = N_("Remove the payment details")

_UNEXPECTED = N_("The provider's answer is not the one that Tallyport expects:")


def verify_provider(provider: Provider, *, wait: float = 0, tell: Callable[[str], None] = print) -> Iterator[Check]:
    """Yield each step's result as it is known.

    Where a person must decide a test payment, `tell` gets the address, and `wait` is how many seconds they have.
    """
    gateway = provider.gateway
    if in_test_mode(gateway) is False:
        raise Refusal(_("“%(name)s” has a live key. Only a test account can be verified.", name=provider.name))
    if (access := account_of(gateway)) is None or not in_test_mode(gateway):
        raise Refusal(_("The plugin of “%(name)s” offers no verification.", name=provider.name))
    verification = _Verification(gateway, access, provider.webhook_url)
    release()
    return verification.steps(wait, tell)


def _reference() -> str:
    return f"VERIFY-{secrets.token_hex(8).upper()}"


def _failed(step: str, outcome: Outcome[Any]) -> Check:
    if isinstance(outcome, Done | Pending):
        return Check(step, Verdict.FAILED, _UNEXPECTED, detail=repr(outcome.value))
    return Check(step, Verdict.FAILED, message_of(outcome))


def _is_decline(outcome: Outcome[Any]) -> bool:
    return isinstance(outcome, Declined) and outcome.failure.kind not in OUR_FAULTS


class _Verification:
    def __init__(self, gateway: Gateway, access: AccountAccess, webhook_url: str) -> None:
        self._gateway, self._access, self._webhook_url = gateway, access, webhook_url
        self._started_at, self._return_url = clock.now(), settings().base_url

    def steps(self, wait: float, tell: Callable[[str], None]) -> Iterator[Check]:
        saved = self._access.make_test_token(_reference())
        if not isinstance(saved, Done):
            yield _failed(SAVE, saved)
            return
        token = saved.value
        yield Check(SAVE, Verdict.PASSED, detail=token.token)
        request = self._request(token)
        charged = self._gateway.charge(request)
        if isinstance(charged, Done | Pending) and charged.value.id and self._is_ours(charged.value, request):
            yield Check(CHARGE, Verdict.PASSED, detail=charged.value.id)
            yield self._repeat(request, charged.value)
            yield self._look_up(request, charged.value)
            yield self._refund(request, self._await_result(request, charged.value, wait, tell))
        else:
            yield _failed(CHARGE, charged)
            yield from (Check(step, Verdict.UNCHECKED, N_("The charge failed.")) for step in (REPEAT, LOOK_UP, REFUND))
        yield self._decline(token)
        yield self._remove(token)

    def _request(self, token: Token) -> ChargeRequest:
        return ChargeRequest(
            reference=_reference(),
            amount=AMOUNT,
            currency=CURRENCY,
            description="Tallyport verification",
            customer=token.customer,
            token=token.token,
            method=token.method,
            webhook_url=self._webhook_url,
            return_url=self._return_url,
        )

    def _is_ours(self, report: PaymentReport, request: ChargeRequest) -> bool:
        return (report.reference, report.amount, report.currency) == (request.reference, AMOUNT, CURRENCY)

    def _lookup(self, request: ChargeRequest, payment_id: str | None) -> PaymentLookup:
        return PaymentLookup(
            reference=request.reference, started_at=self._started_at, payment_id=payment_id, customer=request.customer
        )

    def _repeat(self, request: ChargeRequest, first: PaymentReport) -> Check:
        again = self._gateway.charge(request)
        same = isinstance(again, Done | Pending) and again.value.id == first.id
        return Check(REPEAT, Verdict.PASSED) if same else _failed(REPEAT, again)

    def _look_up(self, request: ChargeRequest, charged: PaymentReport) -> Check:
        """Look the charge up by its id, and then by our reference alone, as recovery must after a lost answer."""
        if not self._gateway.can_look_up:
            return Check(LOOK_UP, Verdict.UNCHECKED, N_("This provider cannot be asked about a payment."))
        for payment_id in (charged.id, None):
            found = self._gateway.look_up(self._lookup(request, payment_id))
            if not (isinstance(found, Done) and found.value and self._is_ours(found.value, request)):
                return _failed(LOOK_UP, found)
        return Check(LOOK_UP, Verdict.PASSED)

    def _await_result(
        self, request: ChargeRequest, report: PaymentReport, wait: float, tell: Callable[[str], None]
    ) -> PaymentReport:
        if report.state is PaymentState.PAID or not wait or not self._gateway.can_look_up:
            return report
        if address := self._access.where_to_complete(report.id or ""):
            tell(_("Mark the test payment as paid at %(address)s", address=address))
        deadline = time.monotonic() + wait
        while True:
            found = self._gateway.look_up(self._lookup(request, report.id))
            report = found.value if isinstance(found, Done) and found.value else report
            if report.state is not PaymentState.PROCESSING or time.monotonic() > deadline:
                return report
            time.sleep(_POLL_SECONDS)

    def _refund(self, request: ChargeRequest, charged: PaymentReport) -> Check:
        if charged.state is not PaymentState.PAID:
            return Check(REFUND, Verdict.UNCHECKED, N_("The test payment is not paid yet. See the option --wait."))
        reference = _reference()
        money: dict[str, Any] = {"payment_id": charged.id, "amount": REFUNDED, "currency": CURRENCY}
        made = self._gateway.refund(RefundRequest(key=reference, reference=reference, reason="Verification", **money))
        if not isinstance(made, Done | Pending) or made.value.state not in (RefundState.PENDING, RefundState.REFUNDED):
            return _failed(REFUND, made)
        if not self._gateway.can_look_up:
            return Check(REFUND, Verdict.PASSED, N_("Accepted. The result comes by webhook."), detail=made.value.id)
        found = self._gateway.look_up(self._lookup(request, charged.id))
        refunds = found.value.refunds if isinstance(found, Done) and found.value else ()
        if [(refund.reference, refund.amount) for refund in refunds] != [(reference, REFUNDED)]:
            return _failed(REFUND, found)
        return Check(REFUND, Verdict.PASSED, detail=made.value.id)

    def _decline(self, token: Token) -> Check:
        outcome = self._access.provoke_decline(self._request(token))
        if isinstance(outcome, Declined) and _is_decline(outcome):
            return Check(DECLINE, Verdict.PASSED, detail=outcome.failure.message)
        return _failed(DECLINE, outcome)

    def _remove(self, token: Token) -> Check:
        """Remove the token, and check that it can no longer be charged."""
        if not isinstance(removed := self._gateway.remove_token(token), Done):
            return _failed(REMOVE, removed)
        outcome = self._gateway.charge(self._request(token))
        return Check(REMOVE, Verdict.PASSED) if _is_decline(outcome) else _failed(REMOVE, outcome)
