"""Why a customer disputes a payment, in words that can be translated."""

from shared.core.i18n import N_

# Stripe's reasons, and the reason codes of Visa and Mastercard that other providers pass on.
_CODES = {
    N_("The customer says the payment was fraud"): "fraudulent 10.1 10.2 10.3 10.4 10.5 4837 4870 4871",
    N_("The customer does not recognise the payment"): "unrecognized 4863 6321",
    N_("The customer says they were charged twice"): "duplicate 12.6 12.6.1",
    N_("The customer says the goods or services did not arrive"): "product_not_received 13.1 4855",
    N_("The customer says the goods or services were not as described"): "product_unacceptable 13.3",
    N_("The customer says they had canceled"): "subscription_canceled 13.2 13.7 4841",
    N_("The customer says a refund is missing"): "credit_not_processed 13.6 4860",
    N_("The customer says they did not allow the debit"): "debit_not_authorized",
    N_("The customer disputes the payment"): "customer_initiated general 4853",
    N_("The customer's bank could not process the payment"): "bank_cannot_process check_returned",
    N_("The bank details are wrong"): "incorrect_account_details",
    N_("There was not enough money in the account"): "insufficient_funds",
}
# Stripe's commonest reasons as earlier releases stored them, so that those are translated too.
STORED_EARLIER = (
    N_("Fraudulent"),
    N_("Unrecognized"),
    N_("Product not received"),
    N_("Product unacceptable"),
    N_("Subscription canceled"),
    N_("Credit not processed"),
)
_WORDS = {code: words for words, codes in _CODES.items() for code in codes.split()}


def reason_in_words(code: str | None, text: str | None) -> str | None:
    """The reason in English, to be translated where shown. For an unknown code it is the provider's own text."""
    return _WORDS.get(code or "") or text
