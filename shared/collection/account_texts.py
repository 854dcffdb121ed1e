"""The built-in texts of the customer's own page, in English. See built_in_texts.py."""

from shared.core.i18n import N_

ACCOUNT_TEXTS: dict[str, dict[str, str]] = {
    N_("Customer page"): {
        "account": "Your account",
        "customer_number": "Customer number [number]",
        "tab_open": "To pay",
        "tab_paid": "Settled",
        "tab_statement": "Statement",
        "tab_methods": "Payment details",
        "link_is_personal": "This link opens your whole account until [date]. Please do not pass it on.",
    },
}
