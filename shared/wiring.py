"""What happens after every change of the ledger, in this order, in the same transaction and in every process.

For example, a payment is collected: the ledger balances its entry, and `follow_entries` then marks the invoice Paid.
"""

import shared
from shared.banking.collection_checks import BankChecks
from shared.banking.matching.collective import use_collective_references
from shared.banking.matching.outcomes import follow_payments
from shared.banking.matching.running import use_payouts
from shared.banking.sepa.prenotifications import check_prenotification
from shared.banking.sepa.status_sync import update_orders
from shared.billing.balancing import write_balances
from shared.billing.changes.task_closing import close_invoice_tasks
from shared.billing.collection_facts import BillingFacts
from shared.billing.credit_notes import pay_credit_notes_by_refunds
from shared.billing.invoices import follow_entries
from shared.billing.linking import drop_revoked_links
from shared.billing.mail_extras import attachments_of, letterhead_of
from shared.billing.mailing import check_invoice_mail
from shared.billing.possible_duplicates import ask_about_late_money, close_answered_questions
from shared.collection.billing_facts import use_billing
from shared.collection.confirmations import check_confirmation, confirm_link_payments
from shared.collection.gate.bank import use_bank
from shared.collection.lost_payments import close_tasks_of_tied_payments
from shared.collection.reports import close_other_amounts
from shared.collection.run.failure_mails import check_failure_mail
from shared.collection.run.invitations import check_invitation
from shared.collection.run.results import follow_charges, follow_refunds
from shared.core import audit
from shared.core.discovery import import_all
from shared.core.last_use import note_first_connection
from shared.dunning.charge_review import adjust_charges
from shared.dunning.follow_up import follow_paid_entries
from shared.dunning.last_check import check_reminder, follow_reminder_mail
from shared.dunning.references import charges_behind, lines_behind
from shared.ledger import hooks
from shared.ledger.follow_up import handle_late_money, update_tasks
from shared.messaging.endpoints import queue_deliveries
from shared.messaging.last_check import Check, use_checks, use_followers
from shared.messaging.message import use_extras
from shared.messaging.templates import MailKind
from shared.payouts.bank import tie_bank_items
from shared.payouts.tying import follow_lines
from shared.selfservice.card_expiry import check_expiry_mail
from shared.selfservice.link_mails import check_link_mail
from shared.selfservice.mandate_requests import check_request_mail
from shared.selfservice.questions import check_answer_mail

# First, the rules that change the ledger further.
ADJUSTERS: tuple[hooks.Adjuster, ...] = (
    pay_credit_notes_by_refunds,  # a refund of an invoice pays that invoice's open credit note
    ask_about_late_money,  # money that finds its invoice reported as paid may be that very money
    handle_late_money,  # money that arrives for a lowered entry is kept or refunded, as was chosen then
    adjust_charges,  # fees and interest fall when their invoice is canceled, lowered or found to be paid earlier
)

# Then everything that must be kept in step with the ledger. None of these changes an amount or a status in it.
FOLLOWERS: tuple[hooks.Follower, ...] = (
    update_tasks,  # opens and closes the tasks of payments, refunds and entries
    follow_entries,  # marks invoices Paid, Open or Canceled
    close_invoice_tasks,  # closes the tasks of held invoices that are now paid, canceled or released
    close_answered_questions,  # closes the question about the same money once that money is used
    write_balances,  # writes the billing system's view of the money
    drop_revoked_links,  # takes a revoked payment link off its invoice
    close_other_amounts,  # closes the task of a payment of an unexpected amount once it is used
    close_tasks_of_tied_payments,  # closes the task of a payment that was found without its invoice
    follow_charges,  # notes the result of a payment run's charge, plans a retry, and queues the mail
    confirm_link_payments,  # queues the mail that confirms a payment by link
    follow_refunds,  # notes the result of a refund that a payment run submitted
    update_orders,  # updates the lines and the status of SEPA orders
    follow_paid_entries,  # ends the promises to pay, the drafts of reminders and their tasks
    follow_payments,  # updates the status of statement items
    follow_lines,  # ties a provider's balance lines to the payment, refund or chargeback that was just booked
)

# Last, just before the commit, those who hear of the new events in the audit trail.
LISTENERS: tuple[audit.Listener, ...] = (
    queue_deliveries,  # queues the outgoing webhooks
    note_first_connection,  # records the base address when the first provider, bank, webhook or mail server is set up
)

# Apart from that, when a mail's turn comes: what decides whether it is still true, and rewrites it if need be.
MAIL_CHECKS: dict[MailKind, Check] = {
    MailKind.INVOICE: check_invoice_mail,
    MailKind.CUSTOMER_LINK: check_link_mail,
    MailKind.ANSWER: check_answer_mail,
    MailKind.INVITATION: check_invitation,
    MailKind.EXCLUDED: check_failure_mail,
    MailKind.DEACTIVATED: check_failure_mail,
    MailKind.PRENOTIFICATION: check_prenotification,
    MailKind.CONFIRMATION: check_confirmation,
    MailKind.CARD_EXPIRY: check_expiry_mail,
    MailKind.MANDATE_REQUEST: check_request_mail,
    MailKind.REMINDER: check_reminder,
}


def connect() -> None:
    """Load the whole domain, which declares its models, jobs and checks, and put the lists above to use."""
    import_all(shared, skip=("shared.legacy", "shared.migrations", "shared.providers.gateways"))
    hooks.use(ADJUSTERS, FOLLOWERS)
    audit.use(LISTENERS)
    use_checks(MAIL_CHECKS)
    use_followers({MailKind.REMINDER: follow_reminder_mail})  # a reminder counts as sent only once its mail is
    use_extras(letterhead_of, attachments_of)  # what a mail is given at the moment it is sent
    use_bank(BankChecks())  # lets the gate see the bank's items, which live in a layer above it
    use_collective_references(lines_behind, charges_behind)  # lets matching see what a reminder asked for
    use_payouts(tie_bank_items)  # lets matching tie bank items to the providers' payouts, which live above it too
    use_billing(BillingFacts())  # lets collection see the invoices, which also live above it
