"""Why a charge was declined, in words that can be translated."""

from shared.core.i18n import N_

# Stripe's decline codes, Mollie's failure reasons and Adyen's refusal reasons, all in lower case with underscores.
_CODES = {
    N_("There was not enough money in the account"): "insufficient_funds not_enough_balance",
    N_("The card has expired"): "expired_card card_expired",
    N_("The card was reported lost or stolen"): "lost_card stolen_card",
    N_("The card is blocked"): "pickup_card restricted_card blocked_card inactive_card",
    N_("The card number is not valid"): "incorrect_number invalid_number invalid_card_number",
    N_("The card's security code is wrong"): "incorrect_cvc invalid_cvc invalid_cvv cvc_declined",
    N_("The card's limit is reached"): "card_velocity_exceeded withdrawal_count_limit_exceeded"
    " withdrawal_amount_exceeded withdrawal_count_exceeded",
    N_("The card does not allow this kind of payment"): "transaction_not_allowed not_permitted card_not_supported"
    " transaction_not_permitted",
    N_("The payment was declined as possible fraud"): "fraudulent possible_fraud fraud acquirer_fraud"
    " issuer_suspected_fraud",
    N_("The customer's bank wants the customer to confirm the payment"): "authentication_required",
    N_("The customer did not pass their bank's security check"): "authentication_failed authentication_failure"
    " payment_intent_authentication_failure authentication_abandoned 3d_not_authenticated",
    N_("The customer has told their bank to stop these payments"): "revocation_of_authorization stop_payment_order"
    " revocation_of_all_authorizations revocation_of_auth",
    N_("The customer's bank could not be reached"): "issuer_not_available issuer_unavailable",
    N_("The payment was declined without a reason"): "generic_decline do_not_honor call_issuer no_action_taken"
    " refused refused_by_issuer",
    N_("The bank account is closed"): "account_closed",
}
_WORDS = {code: words for words, codes in _CODES.items() for code in codes.split()}


def decline_in_words(code: str, providers_text: str) -> str:
    """The reason in English, to be translated where shown. For an unknown code it is the provider's own text."""
    return _WORDS.get(code.lower().replace(" ", "_"), providers_text)
