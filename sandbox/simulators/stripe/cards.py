"""Stripe's setup sessions, and payments with a saved card that the buyer confirms to their bank (3-D Secure)."""

from collections.abc import Callable

from sandbox.simulators.stripe.account import Object, StripeAccount, StripeError, public


class StripeCards:
    def __init__(self, account: StripeAccount, page_url: Callable[[str], str]) -> None:
        self.account = account
        self.page_url = page_url

    def create_setup_session(self, given: Object, methods: list[str]) -> Object:
        self.account.find("customer", given["customer"], "customer")
        copied = ("mode", "client_reference_id", "success_url", "cancel_url", "customer", "currency")
        session = self.account.make(
            "checkout.session",
            "cs_test",
            **{name: given.get(name) for name in copied},
            metadata=given.get("metadata", {}),
            payment_method_types=methods,
            automatic_tax={"enabled": False},
            custom_fields=[],
            custom_text={},
            shipping_options=[],
            status="open",
            payment_status="no_payment_required",
            payment_intent=None,
        )
        intent = self.account.make(
            "setup_intent",
            "seti",
            customer=given["customer"],
            payment_method=None,
            payment_method_types=methods,
            status="requires_payment_method",
            usage="off_session",
        )
        session.update(url=self.page_url(session["id"]), expires_at=session["created"] + 24 * 3600)
        session["setup_intent"] = intent["id"]
        return session

    def complete_setup(self, session: Object, decline: str | None) -> None:
        """The buyer enters a card. If it is declined, the session stays open."""
        if session["status"] != "open":
            raise StripeError(400, "This checkout is no longer open.")
        if decline:
            return
        saved = self.account.new_payment_method("card", session["customer"])
        self.account.objects[session["setup_intent"]].update(status="succeeded", payment_method=saved["id"])
        session["status"] = "complete"
        self.account.event("payment_method.attached", saved)
        self.account.event("checkout.session.completed", public(session))

    def attach(self, intent: Object) -> None:
        """Check the saved card that a new intent names. The intent then waits to be confirmed."""
        self._card_of(intent)
        intent["status"] = "requires_confirmation"

    def confirm(self, given: Object, intent_id: str) -> Object:
        intent = self.account.find("payment_intent", intent_id)
        if intent["status"] != "requires_confirmation":
            message = f"This PaymentIntent has a status of {intent['status']}."
            raise StripeError(400, message, code="payment_intent_unexpected_state")
        card = self._card_of(intent)
        decline = self.account.declines.get(card["id"])
        if decline == "authentication_required":
            challenge = {"url": self.page_url(intent_id), "return_url": given["return_url"]}
            intent.update(
                status="requires_action", next_action={"type": "redirect_to_url", "redirect_to_url": challenge}
            )
            self.account.event("payment_intent.requires_action", intent)
            return intent
        self.account.attempt(intent, card, decline)
        if error := intent["last_payment_error"]:
            raise StripeError(402, **error, payment_intent=dict(intent))
        return intent

    def answer_challenge(self, intent: Object, decline: str | None) -> str:
        """The buyer passes their bank's challenge, or fails it. Returns where the browser goes next."""
        if intent["status"] != "requires_action":
            raise StripeError(400, "This authentication is over.")
        way_back = intent.pop("next_action")["redirect_to_url"]["return_url"]
        failure = "payment_intent_authentication_failure" if decline else None
        self.account.attempt(intent, self.account.objects[intent["payment_method"]], failure)
        return f"{way_back}{'&' if '?' in way_back else '?'}payment_intent={intent['id']}"

    def _card_of(self, intent: Object) -> Object:
        card = self.account.find("payment_method", intent["payment_method"], "payment_method")
        if card["customer"] != intent["customer"]:
            raise StripeError(400, "This PaymentMethod is not attached to this Customer.", param="payment_method")
        return card
