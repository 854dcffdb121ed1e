"""What Tallyport asks of a provider, and the answers it understands.

A gateway touches neither the database nor the request, and raises nothing for a failed call: every method returns
an outcome. All amounts are positive, in ISO 4217 minor units.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from enum import StrEnum
from typing import Any, ClassVar, Generic, Protocol, TypeAlias, TypeVar

from shared.core.i18n import N_

T = TypeVar("T", covariant=True)

TIMEOUT_SECONDS = 30.0


def detailed(sentence: str, detail: object) -> str:
    """A message of ours with a code, an amount or the provider's own words. Only the sentence gets translated."""
    return f"{sentence}: {detail}" if detail else sentence


def own_error(error: Exception) -> str:
    return detailed(N_("An error in Tallyport; the log has the details"), type(error).__name__)


class FailureClass(StrEnum):
    INSTRUMENT = "instrument"  # the instrument is dead
    NO_RETRY = "no_retry"  # the issuer forbids another automatic try
    LATER = "later"  # no funds, or no reason given
    AMOUNT = "amount"  # the amount or the currency is not accepted
    COMMUNICATION = "communication"  # the provider answered that it could not reach the bank; nothing was charged
    AUTHENTICATION = "authentication"  # the buyer must be present
    CONFIGURATION = "configuration"  # our key or account is at fault


@dataclass(frozen=True)
class Failure:
    kind: FailureClass
    code: str
    message: str  # for staff; it may name fraud or a stolen card, so buyers never see it


@dataclass(frozen=True)
class Done(Generic[T]):
    value: T


@dataclass(frozen=True)
class Pending(Generic[T]):
    """Accepted, with the result to come."""

    value: T


@dataclass(frozen=True)
class Declined:
    """The provider answered, and the answer is no."""

    failure: Failure
    provider_id: str | None = None


@dataclass(frozen=True)
class NeverSent:
    """This call surely had no effect. `retry_after` is set, in seconds, when the provider limited our rate."""

    message: str
    retry_after: float | None = None


@dataclass(frozen=True)
class Unknown:
    """Sent, and no usable answer: it may or may not have happened. `in_progress`: its twin is still running."""

    message: str
    in_progress: bool = False


Outcome: TypeAlias = Done[T] | Pending[T] | Declined | NeverSent | Unknown


class PaymentState(StrEnum):
    OPEN = "open"  # the buyer can still pay
    PROCESSING = "processing"
    PAID = "paid"
    REFUSED = "refused"  # one attempt failed; that is the end unless a checkout is still open
    FAILED = "failed"  # for good
    EXPIRED = "expired"  # or called off


class RefundState(StrEnum):
    PENDING = "pending"
    REFUNDED = "refunded"
    REJECTED = "rejected"
    FAILED = "failed"
    REVERSED = "reversed"
    CANCELED = "canceled"


@dataclass(frozen=True)
class RefundReport:
    id: str
    state: RefundState
    amount: int
    currency: str
    reference: str | None = None  # ours; a refund without one was made at the provider
    reason: str | None = None


@dataclass(frozen=True)
class ChargebackReport:
    """`stage` grows as a dispute goes on, so that old news never overrules newer. An amount of 0 means all."""

    id: str
    amount: int
    currency: str
    won: bool = False
    stage: int = 1
    code: str | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Token:
    customer: str | None
    token: str
    method: str | None = None
    brand: str | None = None
    last_digits: str | None = None
    expires_on: date | None = None
    holder: str | None = None
    usable: bool = True
    ended: str | None = None  # why it will never be usable again


@dataclass(frozen=True)
class PaymentReport:
    """What the provider says about one payment. Whatever it does not say is None."""

    reference: str | None = None  # ours
    id: str | None = None  # the provider's, once money is or may be moving under it
    checkout_id: str | None = None
    state: PaymentState | None = None
    amount: int | None = None
    currency: str | None = None
    method: str | None = None
    failure: Failure | None = None
    token: Token | None = None
    refunds: tuple[RefundReport, ...] = ()
    chargebacks: tuple[ChargebackReport, ...] = ()
    remark: str | None = None  # news for staff that moves no money


@dataclass(frozen=True)
class TokenReport:
    """News about a saved token alone."""

    token: Token


Report: TypeAlias = PaymentReport | TokenReport


@dataclass(frozen=True, kw_only=True)
class CheckoutRequest:
    reference: str  # also the idempotency key
    amount: int
    currency: str
    description: str
    method: str
    return_url: str
    cancel_url: str
    webhook_url: str
    locale: str
    buyer_reference: str  # stable for an account, and free of personal data
    buyer_name: str
    buyer_email: str | None = None
    customer: str | None = None  # the provider's id for this buyer, if we know one
    save_token: bool = False


@dataclass(frozen=True)
class CheckoutSession:
    id: str
    url: str | None  # where to send the buyer; None for a form embedded in our page
    expires_at: datetime | None = None
    client_secret: str | None = None
    payment_id: str | None = None


@dataclass(frozen=True)
class EmbeddedForm:
    """What a page needs to show the provider's form in place of sending the buyer there."""

    script_url: str
    public_key: str
    policy: Mapping[str, list[str]]  # the sources to allow, by directive of the content security policy


@dataclass(frozen=True, kw_only=True)
class ChargeRequest:
    reference: str  # also the idempotency key
    amount: int
    currency: str
    description: str
    customer: str | None
    token: str
    method: str | None
    webhook_url: str
    return_url: str


@dataclass(frozen=True, kw_only=True)
class RefundRequest:
    key: str  # the idempotency key
    reference: str
    payment_id: str
    amount: int
    currency: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Trace:
    """All that we know to find a payment by."""

    reference: str
    started_at: datetime
    payment_id: str | None = None
    checkout_id: str | None = None
    customer: str | None = None
    returned: Mapping[str, str] = field(default_factory=dict)  # the query that the buyer's browser brought back


@dataclass(frozen=True)
class Notice:
    """One authenticated event from a webhook. Events with the same `event_id` are the same event."""

    event_id: str | None
    type: str
    payload: dict[str, Any]


class Forged(Exception):
    """A webhook that cannot be shown to come from the provider."""


@dataclass(frozen=True)
class Method:
    """A way to pay. `currencies` is empty if it takes all that the provider does."""

    name: str
    can_recur: bool
    currencies: tuple[str, ...] = ()


@dataclass(frozen=True)
class Option:
    """A field of a provider's configuration. A `multiple` one holds a list of its choices.

    A value must match `pattern`; `hint` says where to find it and what it looks like.
    """

    name: str
    label: str
    secret: bool = False
    required: bool = False
    required_with: tuple[str, str] | None = None  # another option, and its value that needs this one
    default: Any = None
    choices: tuple[str, ...] = ()
    multiple: bool = False
    pattern: str = r".+"
    hint: str = ""
    for_webhooks: bool = False  # without it, no webhook can be authenticated


class Gateway(Protocol):
    title: ClassVar[str]
    options: ClassVar[tuple[Option, ...]]
    events: ClassVar[tuple[str, ...]]  # the webhooks to switch on at the provider
    key_window: ClassVar[timedelta]  # how long a repeated call is surely answered from memory
    can_look_up: ClassVar[bool]
    settles_when_pending: ClassVar[bool]  # the default of that setting
    calls_per_second: ClassVar[int]  # the default rate limit

    def __init__(self, configuration: Mapping[str, Any]) -> None:
        """`configuration` holds every option by name, and `api_base` where that is set."""

    def methods(self, currency: str) -> list[Method]:
        """The configured methods that take this currency. Makes no call."""

    def checkout_origins(self) -> list[str]:
        """Where a checkout may send the buyer, for the page's content security policy."""

    def embedded_form(self) -> EmbeddedForm | None:
        """For a checkout without an address; None if this configuration has no such form. Makes no call."""

    def start_checkout(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        """Open a checkout. The same request again gives the same one."""

    def close_checkout(self, trace: Trace) -> Outcome[PaymentReport]:
        """End a checkout if that is possible, and report its state: it may have been paid, or still be open."""

    def charge(self, request: ChargeRequest) -> Outcome[PaymentReport]:
        """Charge a saved token while the buyer is away. Within `key_window` the same request charges once."""

    def refund(self, request: RefundRequest) -> Outcome[RefundReport]:
        """Pay money back. Within `key_window` the same request refunds once."""

    def look_up(self, trace: Trace) -> Outcome[PaymentReport | None]:
        """Today's state with all refunds and chargebacks. Done(None) only if there surely is no such payment."""

    def remove_token(self, token: Token) -> Outcome[None]:
        """Delete a token at the provider. One that is gone already counts as done."""

    def read_webhook(self, headers: Mapping[str, str], body: bytes, now: datetime) -> list[Notice]:
        """Authenticate a webhook, or raise Forged. Makes no call. Header names are in lower case."""

    def resolve(self, notice: Notice) -> Outcome[list[Report]]:
        """Say what a notice means, asking the provider for today's state where it can be asked."""

    def test_connection(self) -> Outcome[None]:
        """Make one harmless call with the configured key."""
