"""The built-in texts of the payment page, in English. The other languages are in translations/*/portal.po.

A text may use simple Markdown, [company], and the placeholders that it has here.
"""

from shared.collection.account_texts import ACCOUNT_TEXTS
from shared.collection.payment_method_texts import PAYMENT_METHOD_TEXTS
from shared.core.i18n import N_

TEXT_GROUPS: dict[str, dict[str, str]] = {
    N_("Invoice"): {
        "amount_due": "Amount due",
        "due_on": "Due [date]",
        "overdue_since": "Was due [date]",
        "overdue": "Overdue",
        "overdue_part": "[amount] overdue",
        "will_charge": "Will be charged to [method] on [date].",
        "may_charge": "Will be charged to [method] on or after [date].",
        "will_debit": "Will be collected by direct debit on or after [date].",
        "will_debit_later": "Will be collected by direct debit. We tell you the day beforehand.",
        "not_debited": "Your mandate is not used for this.",
        "left_to_collection": "Several payments for this were started and not finished, so it is now collected with"
        " your saved payment details. You need not pay it here.",
        "from": "From",
        "to": "To",
        "for": "For",
        "total": "Total",
        "paid_already": "Paid so far",
        "being_processed": "Being processed",
        "reduced_from": "Reduced from [amount]",
        "discount": "A cash discount of [amount] is deducted if you pay by [date]",
        "view_document": "View the document",
        "view_documents": "All documents",
    },
    N_("Paying"): {
        "choose_entries": "What would you like to pay?",
        "choose_method": "How would you like to pay?",
        "method_card": "Card",
        "method_sepa_debit": "SEPA Direct Debit",
        "method_transfer": "Bank transfer",
        "method_other": "Other",
        "via": "via [provider]",
        "pay": "Pay [amount]",
        "pay_selected": "Pay the selected items",
        "assurance": "You enter your details with the payment provider. [company] never sees your card number.",
        "no_method": "This cannot be paid here at the moment. Please contact [company].",
        "enter_details": "Enter your payment details",
        "form_unavailable": "The payment form needs JavaScript and a connection to [provider].",
        "other_method": "Choose another way to pay",
        "onward": "Continue to [provider]",
        "test_mode": "Test mode: payments via [provider] move no real money.",
        "below_minimum": "The amount is too small for this way to pay. Please select more, or choose another way.",
    },
    N_("Bank transfer"): {
        "recipient": "Recipient",
        "amount": "Amount",
        "reference": "Reference",
        "scan": "Scan the code with your banking app, or enter the details yourself. Please give the reference"
        " exactly.",
        "transfer_crosses": "We are going to collect this with your saved payment details. A transfer may reach us too"
        " late to stop that, and you would then pay twice.",
        "transfer_note": "A transfer shows here once it has reached us, usually within two working days.",
        "qr_code": "QR code for your banking app",
        "update_details": "Update for my selection",
        "copy": "Copy",
        "copied": "Copied",
    },
    N_("Saving payment details"): {
        "consent_switch": "Save my payment details so that [company] can charge them for open and future invoices.",
        "consent_notice": "By paying, you agree that [company] saves these payment details and charges them for"
        " open and future invoices. You can withdraw this here at any time.",
        "storage_heading": "Saved payment details",
        "storage_failed": "Your payment went through, but your payment details could not be saved. You can save"
        " them next time.",
        "storage_waiting": "Your payment details are being saved.",
        "storage_use": "[company] may charge these for open and future invoices until you withdraw your consent.",
        "withdraw": "Withdraw consent",
        "withdrawn": "Your consent is withdrawn. No new payment will be taken with these details.",
    },
    N_("States"): {
        "paid_heading": "Paid. Thank you.",
        "paid_text": "[company] has received your payment.",
        "processing_heading": "Your payment is being processed",
        "processing_text": "There is nothing more to do. A direct debit can take several working days. Please do"
        " not pay again.",
        "canceled_heading": "There is nothing to pay",
        "canceled_text": "[company] has canceled or credited this amount.",
        "expired_heading": "This link has expired",
        "expired_text": "Please ask [company] for a new one.",
        "status_paid": "Paid",
        "status_partly_paid": "Partly paid",
        "status_canceled": "Canceled",
        "back_to_shop": "Back to [shop]",
    },
    N_("Messages"): {
        "received": "We have received your payment of [amount]. Thank you.",
        "declined": "Your payment was declined. Please try again or choose another way to pay.",
        "abandoned": "Your last attempt was canceled or ran out of time. You can start again.",
        "started": "You have started a payment. Continue it or choose another way. If you have finished it, do"
        " not pay again: it will show here shortly.",
        "unavailable": "The payment could not be started, and nothing was charged. Please try again or choose"
        " another way to pay.",
        "nothing_selected": "Please select what you would like to pay.",
        "method_unfit": "This way to pay is not available for your selection. Please choose another, or pay the"
        " items one by one.",
        "changed": "This page has changed since you opened it. Please check it again.",
        "too_many": "There have been too many attempts. Please try again later.",
    },
    **ACCOUNT_TEXTS,
    N_("Receipt"): {
        "view_receipt": "View the receipt",
        "receipt": "Receipt",
        "payments": "Payments",
        "refunded": "[amount] of this payment was refunded.",
        "paid_earlier": "Paid earlier",
        "receipt_note": "This receipt confirms payment. It does not replace the invoice.",
        "print": "Print",
        "back": "Back",
    },
    **PAYMENT_METHOD_TEXTS,
    N_("Footer"): {
        "questions": "Questions? Write to [email].",
        "information": "Information",
        "language": "Language",
        "close": "Close",
    },
}

# These texts are shown where no business entity is known, so they cannot be overridden.
_ERRORS = {
    "not_found_heading": "This link does not work",
    "not_found_text": "Please check that you copied all of it, or ask its sender for a new one.",
    "trouble_heading": "This did not work",
    "trouble_text": "Please open your link again in a moment. It shows whether a payment has arrived.",
}

OVERRIDABLE = {key: text for group in TEXT_GROUPS.values() for key, text in group.items()}
TEXTS = OVERRIDABLE | _ERRORS
