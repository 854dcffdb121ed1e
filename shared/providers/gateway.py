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
    """Append a code, an amount or the provider's own words to one of our messages. Only `sentence` is translated."""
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
    CONFIGURATION = "configuration"  # our key, account, limits or settings are at fault; the provider gets paused
    NOT_SET_UP = "not_set_up"  # our account is not set up for this one payment's method or currency; others go on
    NOT_FOUND = "not_found"  # the provider does not know this customer, token or payment; a wrong key can cause that


# Failures that are never held against a customer. NOT_FOUND is, but only once our key has been shown to be right.
OUR_FAULTS = (FailureClass.CONFIGURATION, FailureClass.NOT_SET_UP)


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
    """The provider has accepted the call, and its result will come later."""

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
    """The call was sent and got no usable answer, so it may or may not have had an effect.

    `in_progress` means that the provider is still working on an earlier request with the same key.
    """

    message: str
    in_progress: bool = False


Outcome: TypeAlias = Done[T] | Pending[T] | Declined | NeverSent | Unknown


def is_not_found(outcome: Outcome[Any]) -> bool:
    return isinstance(outcome, Declined) and outcome.failure.kind is FailureClass.NOT_FOUND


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


# The id of the chargeback that stands for a payment whose capture failed, or which was canceled before its capture.
VOIDED = "voided"


@dataclass(frozen=True)
class ChargebackReport:
    """Money that the buyer's bank took back. An amount of 0 means the whole payment.

    `stage` grows as a dispute goes on, so that an old report never overrules a newer one. Where the provider does not
    name the dispute, `id` is the payment's own id, and the report applies to the dispute that the payment has.
    """

    id: str
    amount: int
    currency: str
    won: bool = False
    stage: int = 1
    code: str | None = None
    reason: str | None = None
    return_code: str | None = None  # for a returned SEPA debit, the bank's reason code, such as AC04


@dataclass(frozen=True)
class CaptureReport:
    """The provider has captured an authorised payment. This restores one that was voided at an earlier `stage`."""

    amount: int
    currency: str
    stage: int


class DisputeKind(StrEnum):
    """The kinds of dispute, in the order in which one can escalate."""

    FRAUD_WARNING = N_("Fraud warning")
    INQUIRY = N_("Inquiry")
    CHARGEBACK = N_("Chargeback")


class DisputeStatus(StrEnum):
    NEEDS_RESPONSE = N_("Needs a response")
    UNDER_REVIEW = N_("Under review")
    CHARGED_BACK = N_("Charged back")  # the provider does not say whether it can be contested
    WON = N_("Won")
    LOST = N_("Lost")
    CLOSED = N_("Closed")  # it ended without a chargeback


@dataclass(frozen=True)
class DisputeReport:
    """The state of a dispute or inquiry, for staff. It moves no money; `id` and `stage` are as in ChargebackReport."""

    id: str
    kind: DisputeKind
    status: DisputeStatus
    amount: int
    currency: str
    stage: int = 0
    code: str | None = None
    reason: str | None = None
    respond_by: datetime | None = None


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
    provider_mandate: str | None = None  # the mandate reference of a SEPA debit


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
    disputes: tuple[DisputeReport, ...] = ()
    capture: CaptureReport | None = None
    subject_id: str | None = None  # of the refund or dispute that a webhook was about, where the report lists all
    needs_review: str | None = None  # an event or status that cannot be booked; it raises a task
    incomplete: bool = False  # our key may not read its refunds or chargebacks, so some may be missing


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
    saved_card: str | None = None  # the token to pay with; set only for a gateway that can (shared/providers/cards.py)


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
    starter: str | None = None  # JavaScript that puts the provider's form into the page; docs/providers.md has more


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
class PaymentLookup:
    """Everything by which a payment can be found at its provider."""

    reference: str
    started_at: datetime
    payment_id: str | None = None
    checkout_id: str | None = None
    customer: str | None = None
    returned: Mapping[str, str] = field(default_factory=dict)  # the query that the buyer's browser brought back
    pending_refunds: tuple[RefundReport, ...] = ()  # those that the provider has accepted and not yet paid


@dataclass(frozen=True)
class WebhookEvent:
    """One authenticated event from a webhook. Events with the same `event_id` are the same event."""

    event_id: str | None
    type: str
    payload: dict[str, Any]


class Forged(Exception):
    """A webhook that cannot be shown to come from the provider."""


@dataclass(frozen=True)
class Method:
    """A way to pay. `currencies` is empty if it takes all that the provider does.

    `minimums` holds the smallest amount that it takes, by currency. It is not offered for less.
    """

    name: str
    can_recur: bool
    currencies: tuple[str, ...] = ()
    minimums: Mapping[str, int] = field(default_factory=dict, hash=False)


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
    names_account: bool = False  # another value may mean another account; a required secret always counts as such
    is_sent: bool = False  # an optional secret that goes to the provider's API, as a required one does


# A gateway has these options if its provider leaves the pre-notification of SEPA debits to the merchant.
NOTICE_DAYS = Option(
    "notice_days",
    N_("Days of notice for SEPA debits"),
    pattern=r"[0-9]|[1-5][0-9]|60",
    hint=N_("From 0 to 60. The customer is told this many days before a debit. If empty, they are told the same day."),
)
DEBIT_CREDITOR_ID = Option(
    "creditor_id",
    N_("Creditor identifier of SEPA debits"),
    pattern=r"[A-Z]{2}[0-9]{2}[A-Z0-9]{4,31}",
    hint=N_("The one under which this provider debits, in capitals and without spaces. It is named in the mail."),
)


class Gateway(Protocol):
    """What every gateway has. The optional members are listed in docs/providers.md, under "Adding a provider"."""

    title: ClassVar[str]
    options: ClassVar[tuple[Option, ...]]
    events: ClassVar[tuple[str, ...]]  # the webhooks to switch on at the provider
    key_window: ClassVar[timedelta]  # how long the provider surely remembers an idempotency key
    can_look_up: ClassVar[bool]
    settles_when_pending: ClassVar[bool]  # the default of that setting
    calls_per_second: ClassVar[int]  # the default rate limit

    def __init__(self, configuration: Mapping[str, Any]) -> None:
        """`configuration` holds every option by name, and `api_base` where that is set."""

    def methods(self, currency: str) -> list[Method]:
        """Return the configured methods that take this currency. This makes no call."""

    def checkout_origins(self) -> list[str]:
        """Return the origins to which a checkout may send the buyer, for the page's content security policy."""

    def embedded_form(self) -> EmbeddedForm | None:
        """Return the form to embed for a checkout without an address, or None if there is none. This makes no call."""

    def start_checkout(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        """Open a checkout. Repeating the same request returns the same checkout."""

    def close_checkout(self, trace: PaymentLookup) -> Outcome[PaymentReport]:
        """End a checkout if that is possible, and report its state: it may have been paid, or still be open."""

    def charge(self, request: ChargeRequest) -> Outcome[PaymentReport]:
        """Charge a saved token while the buyer is away. Within `key_window` the same request charges once."""

    def refund(self, request: RefundRequest) -> Outcome[RefundReport]:
        """Pay money back. Within `key_window` the same request refunds once."""

    def look_up(self, trace: PaymentLookup) -> Outcome[PaymentReport | None]:
        """Report a payment's present state with all refunds and chargebacks.

        Done(None) means that it surely does not exist.
        """

    def remove_token(self, token: Token) -> Outcome[None]:
        """Delete a token at the provider. One that is gone already counts as done."""

    def read_webhook(self, headers: Mapping[str, str], body: bytes, now: datetime) -> list[WebhookEvent]:
        """Authenticate a webhook, or raise Forged. Makes no call. Header names are in lower case."""

    def resolve(self, notice: WebhookEvent) -> Outcome[list[Report]]:
        """Turn a webhook event into reports, asking the provider for the present state where it can be asked."""

    def test_connection(self) -> Outcome[None]:
        """Make one harmless call with the configured key."""
