"""The settings of an Adyen merchant account, its stored tokens, and the test card that only a test account takes."""

from sandbox.simulators.adyen.account import MERCHANT, REFUSALS, AdyenAccount, AdyenError, Object


class AdyenSettings:
    def __init__(self, account: AdyenAccount) -> None:
        self.account = account
        self.methods = ["scheme", "sepadirectdebit", "ideal", "eps", "paypal"]
        self.may_read_tokens = True

    def list_tokens(self, given: Object) -> Object:
        if given.get("merchantAccount") != MERCHANT:
            raise AdyenError(403, "901", "Invalid Merchant Account", "security")
        if not self.may_read_tokens:
            raise AdyenError(403, "010", "Not allowed", "security")
        shopper = given.get("shopperReference")
        found = [{"id": key, "type": saved[1]} for key, saved in self.account.tokens.items() if saved[0] == shopper]
        return given | ({"storedPaymentMethods": found} if found else {})

    def pay_with_test_card(self, given: Object) -> Object:
        card = given["paymentMethod"]
        if not card["encryptedCardNumber"].startswith("test_"):
            raise AdyenError(422, "174", "Unable to decrypt data")
        refusal = "12" if card.get("holderName") == "NOT_ENOUGH_BALANCE" else None
        payment = self.account.attempt(given, "scheme", refusal)
        answer = {"pspReference": payment.id, "resultCode": payment.result, "merchantReference": given["reference"]}
        if refusal:
            return answer | {"refusalReasonCode": refusal, "refusalReason": REFUSALS[refusal]}
        if given.get("storePaymentMethod"):
            self.account.new_token(given["shopperReference"], "scheme")
        return answer | {"amount": given["amount"]}
