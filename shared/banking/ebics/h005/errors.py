"""The ways in which an exchange can fail. Only after NotSent and Refused do we know what the bank did."""


class EbicsError(Exception):
    pass


class NotSent(EbicsError):
    """No connection came about, so the bank has not seen the request."""


class NoAnswer(EbicsError):
    """The request may have arrived, but no EBICS answer did."""


class BadAnswer(EbicsError):
    """The answer cannot be read, or does not belong to the request."""


class BadSignature(EbicsError):
    """The answer is not signed with the bank's key. `claimed_code` is its return code, and proves nothing."""

    def __init__(self, claimed_code: str) -> None:
        super().__init__("The answer does not carry the bank's signature.")
        self.claimed_code = claimed_code


class Refused(EbicsError):
    """The bank refused the request. `text` is the bank's own wording, which it gives only for a technical code."""

    def __init__(self, code: str, *, technical: bool, text: str = "") -> None:
        super().__init__(f"{code} {text}".strip())
        self.code = code
        self.technical = technical
        self.text = text
