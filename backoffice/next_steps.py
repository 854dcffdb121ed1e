"""The sentences on what happens next to an invoice or to all that a customer owes, or why nothing does."""

from collections.abc import Sequence
from typing import Any

from flask import url_for
from markupsafe import Markup

from backoffice import display
from backoffice.blueprint import may_open
from backoffice.invoice_links import invoice_links
from backoffice.records import NextStep
from shared.banking.outlook import NextAction, Outlook, last_failure, outlooks
from shared.collection.gate.objections import SCHEDULES_ONLY, Objection, Stop
from shared.core.i18n import N_, _
from shared.core.money import format_money
from shared.ledger.entries import CreditApproval, Entry, EntryType
from shared.ledger.holds import Hold
from shared.ledger.payments import Channel, Payment

# Each sentence fits one invoice as well as several.
_SENTENCES = {
    NextAction.NOT_ORDERED: ("bad", N_("Left out of SEPA orders: %(cause)s.")),
    NextAction.EXCLUDED: ("bad", N_("Not charged automatically any more: %(cause)s.")),
    NextAction.PARTLY_PAID: ("wait", N_("The customer paid a part, and the rest is charged only once you release it.")),
    NextAction.NO_ADDRESS: ("bad", N_("The customer has no saved card, and no e-mail address for the payment link.")),
    NextAction.NO_PROVIDER: ("wait", N_("No payment provider is active, so only a bank transfer can pay this.")),
    NextAction.PROVIDER_PAUSED: ("bad", N_("The provider is paused, so the payment link is not mailed.")),
    NextAction.NO_DUE_DATE: ("wait", N_("Without a due date, nothing is collected. The customer can pay by link.")),
    NextAction.MAIL_UNSENT: ("wait", N_("The mail that asks the customer to pay by link has not gone out yet.")),
    NextAction.RETRIED: ("wait", N_("The charge is tried again on %(day)s.")),
    NextAction.INVITED: ("wait", N_("Waiting for the customer, who was asked on %(day)s to pay by link.")),
    NextAction.OWN_MONEY: ("busy", N_("The customer's credit is set off on %(day)s, and only the rest is collected.")),
    NextAction.ANNOUNCED: ("busy", N_("The direct debit has been announced, and is made on %(day)s.")),
    NextAction.CHARGED: ("busy", N_("%(instrument)s is charged on %(day)s.")),
    NextAction.DEBITED: ("busy", N_("Collected by direct debit from %(instrument)s on %(day)s at the earliest.")),
    NextAction.TO_INVITE: (
        "busy",
        N_("Unless paid by then, the customer gets a mail with the payment link on %(day)s."),
    ),
    NextAction.PAID_OUT: ("busy", N_("We transfer it to %(instrument)s on %(day)s at the earliest.")),
    NextAction.CREDIT: ("good", N_("The credit is set off before anything is collected from this customer.")),
    NextAction.TO_PAY_BY_HAND: ("wait", N_("We owe this. Tallyport transfers it only if its way to pay is SEPA.")),
}
# The key says whether the hold is on the whole customer, and whether it has a last day.
_HELD = {
    (False, False): N_("On hold until someone releases it: %(cause)s."),
    (False, True): N_("On hold through %(day)s: %(cause)s."),
    (True, False): N_("The customer is on hold until someone releases them: %(cause)s."),
    (True, True): N_("The customer is on hold through %(day)s: %(cause)s."),
}
_BY_SCHEDULE = (
    NextAction.RETRIED,
    NextAction.OWN_MONEY,
    NextAction.ANNOUNCED,
    NextAction.CHARGED,
    NextAction.TO_INVITE,
)
_BY_ORDER = (NextAction.DEBITED, NextAction.PAID_OUT)
MOST_STEPS = 10


def _link(label: str, endpoint: str, **values: Any) -> Markup | None:
    return display.link(label, url_for(endpoint, **values)) if may_open(endpoint) else None


def _plain(text: str) -> str:
    return _(text).rstrip(". ")


def remedy_url(objection: Objection, entry: Entry) -> str | None:
    """The page on which an objection is dealt with, unless that is the invoice's own."""
    return {
        Stop.CUSTOMER_HELD: display.url_of("accounts", entry.account_id),
        Stop.BANK_ITEM: display.url_of("statement_items", objection.item_id or 0),
        Stop.OLD_ON_ARRIVAL: url_for("office.old_invoices", entity=entry.entity.slug),
        Stop.STATEMENTS_MISSING: url_for("office.bank_accesses"),
    }.get(objection.stop)


def hold_in_words(hold: Hold) -> str:
    sentence = _HELD[bool(hold.account_id), bool(hold.until)]
    return _(sentence, day=hold.until and display.day(hold.until), cause=_plain(hold.text))


def _stopped(objection: Objection, entry: Entry) -> NextStep:
    url = remedy_url(objection, entry)
    link = display.link(_(objection.remedy), url) if url else None
    if objection.hold:
        return NextStep(hold_in_words(objection.hold), "wait", link)
    start = _("Schedules leave this out") if objection.stop in SCHEDULES_ONLY else _("Not collected for now")
    return NextStep(f"{start}: {_plain(objection.reason)}.{'' if link else f' {_(objection.remedy)}'}", "wait", link)


def _under_way(payment: Payment, entry: Entry) -> NextStep:
    link, day = display.record(payment, _("Show the payment")), display.day(payment.date)
    if entry.type is EntryType.CREDIT:
        return NextStep(_("The money is on its way to the recipient."), "busy", link)
    if payment.outcome_unknown:
        text = _(
            "The provider has not answered the charge of %(day)s. Tallyport keeps asking, and does not charge again.",
            day=day,
        )
        return NextStep(text, "wait", link)
    if payment.channel is Channel.DIRECT_DEBIT:
        return NextStep(
            _("A direct debit has been ordered for %(day)s. The bank statement will confirm it.", day=day), "busy", link
        )
    if payment.channel is Channel.LINK and not payment.processing:
        return NextStep(
            _("The customer began to pay by link on %(day)s. Nothing else is collected meanwhile.", day=day),
            "busy",
            link,
        )
    return NextStep(_("A payment of %(day)s is under way at the provider.", day=day), "busy", link)


def _remedy(outlook: Outlook) -> Markup | None:
    entry, course = outlook.entry, outlook.course
    if course is NextAction.NO_ADDRESS:
        return _link(_("Add an address"), "office.accounts_edit", record_id=entry.account_id)
    if course is NextAction.NOT_ORDERED and entry.credit_approval is CreditApproval.PENDING:
        return _link(_("Decide on the credit"), "office.entries_credit_approval", record_id=entry.id)
    if course is NextAction.NOT_ORDERED and entry.type is EntryType.DEBIT:
        return _link(_("Mandates and cards"), "office.instruments", account=entry.account_id)
    if course is NextAction.MAIL_UNSENT:
        return _link(_("Outbox"), "office.mails", account=entry.account_id)
    if course in (NextAction.NO_PROVIDER, NextAction.PROVIDER_PAUSED):
        return _link(_("Providers"), "office.providers")
    if outlook.by_hand and course in _BY_SCHEDULE:
        return _link(_("Payment runs"), "office.runs")
    return _link(_("SEPA orders"), "office.orders") if outlook.by_hand and course in _BY_ORDER else None


def in_words(outlook: Outlook) -> NextStep:
    entry, course, day = outlook.entry, outlook.course, outlook.day and display.day(outlook.day)
    if outlook.objection:
        return _stopped(outlook.objection, entry)
    if outlook.payment:
        return _under_way(outlook.payment, entry)
    if course is NextAction.TRANSFER:
        if outlook.day and outlook.day >= display.today():
            return NextStep(_("Waiting for the customer's bank transfer, which is due on %(day)s.", day=day))
        return NextStep(
            _("Waiting for the customer's bank transfer, which Tallyport cannot collect by itself."), "wait"
        )
    tone, sentence = _SENTENCES[course]
    text = _(
        sentence,
        day=day,
        instrument=outlook.instrument and outlook.instrument.label,
        cause=_plain(outlook.cause or " "),
    )
    if outlook.by_hand and course in (*_BY_SCHEDULE, *_BY_ORDER):
        text, tone = f"{text} {_('Someone has to start this, because its schedule is off.')}", "wait"
    return NextStep(text, tone, _remedy(outlook))


def _failure(payment: Payment) -> NextStep:
    values = {"day": display.day(payment.date)}
    if payment.charged_back_amount:
        text = _("The money collected on %(day)s was taken back.", **values)
    else:
        text = _("The attempt to collect on %(day)s failed.", **values)
    text = f"{text.rstrip('.')}: {_plain(payment.message)}." if payment.message else text
    return NextStep(text, "bad", display.record(payment, _("Show the payment")))


def steps_of_invoice(entries: Sequence[Entry]) -> list[NextStep]:
    """Return what happens next to an invoice or an entry.

    Where the same thing happens to several installments, only the first of them is described.
    """
    first: dict[object, NextStep] = {}
    for outlook in outlooks(entries):
        step = in_words(outlook)
        first.setdefault(step.text if outlook.objection else outlook.course, step)
    failed = last_failure(entries)
    return [*([_failure(failed)] if failed else ()), *first.values()]


def steps_of_customer(entries: Sequence[Entry]) -> list[NextStep]:
    """What happens to a customer's open entries. Each step names the invoices that it is about."""
    groups: dict[str, tuple[NextStep, list[Entry]]] = {}
    for outlook in outlooks(entries):
        if not (outlook.objection and outlook.objection.stop is Stop.CUSTOMER_HELD):
            step = in_words(outlook)
            groups.setdefault(step.text, (step, []))[1].append(outlook.entry)
    return [NextStep(step.text, step.tone, step.link, _named(own)) for step, own in groups.values()]


def _named(entries: list[Entry]) -> Markup:
    sums = dict.fromkeys((entry.currency for entry in entries), 0)
    for entry in set(entries):
        sums[entry.currency] += entry.unpaid
    total = " + ".join(format_money(size, currency) for currency, size in sums.items())
    return Markup('{} · <span class="figure">{}</span>').format(invoice_links(entries), total)
