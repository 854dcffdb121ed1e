"""The built-in texts of the customer's own page, in English. See built_in_texts.py."""

from shared.core.i18n import N_

ACCOUNT_TEXTS: dict[str, dict[str, str]] = {
    N_("Part payments"): {
        "pay_part": "Pay only a part",
        "part_amount": "Amount to pay now, in [currency]",
        "part_note": "At least [amount]. It goes to the oldest item first. The rest stays due, and is collected "
        "as usual.",
        "pay_onward": "Continue to payment",
        "part_unreadable": "Please enter an amount in figures, such as [amount].",
        "part_too_small": "Please pay at least [amount].",
        "part_too_large": "That is more than the [amount] that is open on your selection.",
        "earlier_open": "A payment of [amount] that you started is still open, and both together would be more "
        "than you owe. Please finish that one, pay less now, or try again later.",
    },
    N_("Customer page"): {
        "account": "Your account",
        "customer_number": "Customer number [number]",
        "tab_open": "To pay",
        "tab_paid": "Settled",
        "tab_statement": "Statement",
        "tab_methods": "Payment details",
        "link_is_personal": "This link opens your whole account until [date]. Please do not pass it on.",
        "link_offer": "See all your invoices and payments, or ask about an invoice. We send the link to the "
        "e-mail address that [company] has on file.",
        "link_ask": "Send me the link to my account",
        "link_sent": "If an e-mail address is on file, the link is on its way there. If nothing arrives, please "
        "contact [company].",
        "amount_open": "Outstanding",
        "clear_heading": "Nothing is outstanding",
        "clear_text": "You have no open invoices with [company].",
        "also_open": "Also outstanding: [amount]",
        "others_due": "Other items that are due: [count]",
        "part_paid": "[amount] paid so far",
        "part_processing": "[amount] is being processed",
        "on_hold": "On hold: we are not collecting this at the moment.",
        "on_hold_until": "On hold until [date] at the latest.",
        "credit_available": "You have a credit of [amount] that can be set off against this. Use it first, and "
        "pay only the rest.",
        "use_credit": "Use my credit",
        "credit_used": "Your credit has been set off.",
        "pdf": "PDF",
        "details": "Details and questions",
        "answer_waits": "Read our answer",
        "settled_heading": "Settled invoices and credit notes",
        "status_settled": "Nothing left to pay",
        "credit_note": "Credit note",
        "nothing_here": "There is nothing here yet.",
        "previous_page": "Previous page",
        "next_page": "Next page",
        "statement_balance": "Balance",
        "statement_in_favour": "Balance in your favour",
        "statement_after": "Balance [amount]",
        "statement_order": "Invoices and payments, the newest first",
        "statement_note": "A payment shows here once it has reached us.",
        "statement_download": "Download the statement",
    },
    N_("Questions and payment dates"): {
        "question_heading": "Is something unclear or wrong?",
        "question_label": "Your question",
        "question_holds": "Until we answer, for up to 14 days, we start no collection of this invoice and send no"
        " reminder.",
        "question_holds_no_more": "A further question does not put this invoice on hold again.",
        "question_send": "Send the question",
        "question_sent": "Thank you. Your question has reached [company].",
        "question_waiting": "You will find our answer here.",
        "question_still_waiting": "This was not sent, because your earlier question is still waiting for our answer.",
        "question_empty": "Please write your question.",
        "words_too_long": "Please keep to 2,000 characters.",
        "you_wrote": "You, [date]",
        "we_answered": "[company], [date]",
        "name_date": "Name a payment date",
        "date_note": "You can name a day up to [date], once for each invoice. We send no reminder until then. It "
        "does not change the due date, and does not stop a direct debit or a charge to a saved card.",
        "date_label": "I will pay by",
        "date_words": "Message (optional)",
        "date_send": "Send the date",
        "date_unfit": "Please choose a day from [first] to [last].",
        "date_sent": "Thank you. We have noted your payment date.",
        "date_promised": "Payment announced for [date].",
    },
}
