"""Which buttons each kind of task offers."""

from typing import Any

from markupsafe import Markup

from backoffice import display
from backoffice.provider_links import dashboard_link
from backoffice.remedies import HtmlRemedy, Remedy, WriteToCustomer, offer
from backoffice.task_subjects import Subject
from shared.banking import runs
from shared.banking.ebics import renewal, service_review
from shared.banking.sepa import orders
from shared.banking.sepa.orders import OrderKind
from shared.banking.sepa.returns import INSTRUMENT_STOPPED
from shared.banking.statements import gaps
from shared.banking.statements.records import UNMATCHED
from shared.billing import arrival_holds, possible_duplicates
from shared.billing.changes.pending import CHANGE_WAITS, pending_statement
from shared.billing.changes.wording import LABELS, shown
from shared.billing.invoices import Invoice
from shared.collection import disputes, inbox, lost_payments, reports, stalling
from shared.collection.gate import bank, old_entries
from shared.collection.returned_tokens import TOKEN_STOPPED
from shared.collection.run.invitations import NEEDS_ADDRESS
from shared.core.i18n import N_, _
from shared.core.stored_texts import in_local_notation
from shared.jobs import schedules
from shared.ledger import follow_up
from shared.ledger.allowances import SHORTFALL
from shared.ledger.chargebacks import CHARGEBACK
from shared.ledger.entries import Entry
from shared.ledger.payments import Payment, PaymentStatus, PaymentType
from shared.ledger.refunding import DID_NOT_ARRIVE
from shared.ledger.refunds import Refund
from shared.ledger.returns import EXCESS
from shared.messaging import delays, endpoints, sending
from shared.payouts.fetching import NOT_FETCHED
from shared.payouts.storing import MISSING_REPORTS
from shared.providers import configuration, faults


def _on(model: type) -> Any:
    return lambda subject: isinstance(subject.record, model)


def _no_arguments(_subject: Subject) -> dict[str, Any]:
    return {}


def _only_unpaid_invoice(subject: Subject) -> int | None:
    invoices = {entry.invoice_id for entry in subject.entries if entry.unpaid}
    return invoices.pop() if len(invoices) == 1 else None


def _that_invoice(subject: Subject) -> dict[str, Any]:
    return {"record_id": _only_unpaid_invoice(subject)}


def _is_held(subject: Subject) -> bool:
    return any(entry.unpaid and entry.hold_reason for entry in subject.entries)


def _may_be_refunded(subject: Subject) -> bool:
    payment = subject.payment
    return bool(
        payment
        and payment.type is PaymentType.PAYMENT
        and payment.status is PaymentStatus.COLLECTED
        and not (payment.may_count_twice or payment.unconfirmed or payment.origin_id)
    )


def _shortfall(label: str, answer: str) -> Remedy:
    return Remedy(
        label,
        "office.answer_shortfall",
        arguments=lambda subject: {"entry_id": subject.record.id, "answer": answer, "rest": subject.record.unpaid},
    )


def _plain_change(subject: Subject) -> dict[str, Any]:
    """Return an invoice's pending change if it is simple enough to show in one line, and otherwise an empty dict.

    A change to an invoice with a payment, made or under way, is never simple: it is decided on the invoice's page.
    """
    said, _age = pending_statement(subject.record.pending_change)
    has_money = any(entry.assigned_amount or entry.expected_amount for entry in subject.entries)
    return said if said.keys() <= _PLAIN_FIELDS and not has_money else {}


def _change_in_words(subject: Subject) -> Markup | None:
    invoice = subject.record

    def written(name: str, value: Any) -> Any:
        value = shown(name, value, invoice.currency)
        return in_local_notation(value) if name == "tax_lines" else display.value(value)

    changes = [
        Markup("{}: {} → <strong>{}</strong>").format(
            _(LABELS[name]), written(name, getattr(invoice, name)), written(name, new)
        )
        for name, new in _plain_change(subject).items()
    ]
    return Markup('<div class="facts-line">{}</div>').format(Markup(" · ").join(changes)) if changes else None


_PLAIN_FIELDS = {"amount", "date", "due_date", "payment_method", "reference", "tax_lines", "title"}
_AT_THE_PROVIDER = HtmlRemedy(content=lambda subject: dashboard_link(subject.payment, "button"))
_USE_IT = Remedy(N_("Use it for an invoice"), "office.payments_record")
_SEND_AGAIN = Remedy(
    N_("Send again"), "office.mails_again", lambda subject: subject.record.kind and subject.record.sealed_content
)
_WRITE_OFF = Remedy(N_("Write off"), "office.invoices_write_off", _only_unpaid_invoice, _that_invoice)
_IMPORT_STATEMENT = Remedy(N_("Import a statement"), "office.import_statement", arguments=_no_arguments)
_CANCEL_OR_RELEASE = (
    Remedy(N_("Cancel the invoice"), "office.invoices_cancel", _on(Invoice)),
    Remedy(N_("Release for collection"), "office.invoices_release", _on(Invoice)),
    Remedy(N_("Cancel the entry"), "office.entries_cancel", _on(Entry)),
    Remedy(N_("Release for collection"), "office.entries_release", _on(Entry)),
)
_CANCEL_REFUND = Remedy(N_("Cancel the refund"), "office.refunds_cancel", lambda subject: subject.record.cancelable)
_REFUND = Remedy(
    N_("Prepare a refund"),
    "office.payments_refund",
    _may_be_refunded,
    lambda s: {"record_id": s.payment and s.payment.id},
)
_TEST_PROVIDER = Remedy(N_("Test the connection"), "office.providers_test")

# Invoices
offer(
    SHORTFALL,
    _shortfall(N_("Grant the discount"), "discount"),
    _shortfall(N_("Write it off"), "write-off"),
    _shortfall(N_("Keep the claim"), "keep"),
)
offer(arrival_holds.DUPLICATE, *_CANCEL_OR_RELEASE)
offer(
    arrival_holds.CORRECTION,
    Remedy(N_("Compare"), "office.invoices_record"),
    Remedy(N_("It is owed in addition"), "office.invoices_adds"),
)
offer(
    CHANGE_WAITS,
    HtmlRemedy(content=_change_in_words),
    Remedy(N_("Apply the change"), "office.invoices_apply_change", _plain_change),
    Remedy(N_("Keep it as it is"), "office.invoices_keep", _plain_change),
)
offer(stalling.STALLED, WriteToCustomer())
offer(arrival_holds.TO_REVIEW, *_CANCEL_OR_RELEASE)
offer(NEEDS_ADDRESS, Remedy(N_("Add an address"), "office.accounts_edit"))
offer(
    old_entries.TO_CONFIRM,
    Remedy(N_("Review and confirm"), "office.old_invoices", arguments=lambda subject: {"entity": subject.record.slug}),
)

# Payments
offer(
    CHARGEBACK,
    WriteToCustomer(),
    Remedy(
        N_("Release for collection"),
        "office.invoices_release",
        lambda s: _only_unpaid_invoice(s) and _is_held(s),
        _that_invoice,
    ),
    _WRITE_OFF,
)
offer(EXCESS, WriteToCustomer(), Remedy(N_("Write off"), "office.entries_reduce", _on(Entry)))
offer(follow_up.SURPLUS, _USE_IT, _REFUND)
offer(reports.OTHER_AMOUNT, _USE_IT, _REFUND)
offer(
    lost_payments.WITHOUT_INVOICE,
    Remedy(N_("Import invoices"), "office.invoices_import", arguments=_no_arguments),
    _USE_IT,
)
for _kind in (disputes.RESPOND_BY, disputes.RESPOND):
    offer(_kind, _AT_THE_PROVIDER, Remedy(N_("Review the dispute"), "office.disputes_record"), WriteToCustomer())
offer(DID_NOT_ARRIVE, WriteToCustomer(), _REFUND)
offer(
    possible_duplicates.QUESTION,
    Remedy(N_("It is the same money"), "office.payments_same_money"),
    Remedy(N_("It is other money"), "office.payments_other_money"),
)
offer(
    follow_up.UNKNOWN_OUTCOME,
    Remedy(N_("Record what happened"), "office.payments_outcome", _on(Payment)),
    Remedy(N_("Record what happened"), "office.refunds_outcome", _on(Refund)),
)
offer(follow_up.TO_APPROVE, Remedy(N_("Approve"), "office.refunds_approve"), _CANCEL_REFUND)
offer(follow_up.OUTGROWN, _CANCEL_REFUND)
offer(follow_up.TO_EXPLAIN, Remedy(N_("Explain the refund"), "office.payments_explain"))
offer(TOKEN_STOPPED, WriteToCustomer())

# The bank
offer(
    UNMATCHED,
    Remedy(N_("Match it"), "office.reconciliation", arguments=lambda subject: {"start": subject.record.id}),
)
offer(
    INSTRUMENT_STOPPED,
    WriteToCustomer(),
    Remedy(N_("Enter new bank details"), "office.instruments_amend", lambda subject: not subject.record.ended_on),
)
offer(
    orders.NOT_SENT,
    Remedy(N_("Review the order"), "office.orders_record"),
    Remedy(N_("Send to the bank"), "office.orders_send", lambda s: s.record.status is orders.OrderStatus.CREATED),
)
offer(orders.FATE_UNKNOWN, Remedy(N_("Ask the bank"), "office.orders_ask"))
for _kind in (gaps.GAP, bank.WAITING, bank.WENT_ON):
    offer(_kind, _IMPORT_STATEMENT)
for _order_kind, _label, _endpoint in (
    (OrderKind.DIRECT_DEBIT, N_("New direct debit"), "office.new_direct_debit"),
    (OrderKind.CREDIT_TRANSFER, N_("New credit transfer"), "office.new_credit_transfer"),
):
    offer(runs.LEFT_OUT[_order_kind], Remedy(_label, _endpoint, arguments=_no_arguments))
offer(renewal.EXPIRING, Remedy(N_("Renew the keys"), "office.bank_accesses_renew"))
offer(service_review.DOUBTFUL, Remedy(N_("Edit the services"), "office.bank_accesses_services"))

# Mail, providers and jobs
offer(sending.UNDELIVERED, Remedy(N_("Correct the address and send again"), _SEND_AGAIN.endpoint, _SEND_AGAIN.when))
offer(sending.SET_ASIDE, _SEND_AGAIN)
offer(delays.DELAYED, Remedy(N_("Check the mail server"), "office.mail_server", arguments=_no_arguments))
offer(endpoints.GONE, Remedy(N_("Switch it on again"), "office.webhooks_edit"))
offer(inbox.UNPROCESSED, Remedy(N_("Process again"), "office.notifications_process"))
offer(faults.NOT_SET_UP_TASK, _TEST_PROVIDER)
offer(configuration.PAUSED_TASK, _TEST_PROVIDER, Remedy(N_("Edit"), "office.providers_edit"))
offer(configuration.DEACTIVATED_TASK, _TEST_PROVIDER, Remedy(N_("Activate"), "office.providers_activate"))
offer(NOT_FETCHED, _TEST_PROVIDER, Remedy(N_("Fetch now"), "office.fetch_payouts", arguments=_no_arguments))
offer(MISSING_REPORTS, Remedy(N_("Upload a report"), "office.import_payouts", arguments=_no_arguments))
offer(schedules.JOB_FAILED, Remedy(N_("Run now"), "office.schedules_run"))
offer(schedules.PAUSED, Remedy(N_("Review the schedule"), "office.schedules_edit"))
