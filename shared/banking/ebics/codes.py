"""Explaining EBICS return codes and connection errors in plain words."""

from shared.banking.ebics.h005.errors import BadSignature, EbicsError, NoAnswer, NotSent, Refused
from shared.core.i18n import N_, _

BAD_AUTHENTICATION = "061001"
WRONG_STATE = "091002"
BANK_KEYS_OUTDATED = "091008"
DUPLICATE = "091122"

_MEANINGS = {
    "061001": N_("The bank does not accept our authentication key. It may not have activated the user yet."),
    "061002 091010 091112 091113": N_("The bank cannot make sense of the request."),
    "061099": N_("The bank has an internal error. Try again later."),
    "061101 091101 091102 091105": N_("The bank no longer knows this transfer, or has aborted it."),
    "090003": N_("The user may not use this service, or not with this way of releasing orders."),
    "090004": N_("The bank finds the file's format wrong."),
    "090005": N_("The bank has no new data."),
    "091002 091003 091004": N_(
        "The bank does not know this user, or the user is not in the right state for this step. Check the IDs, and "
        "ask the bank whether it has activated the user."
    ),
    "091005 091006": N_("The bank does not offer this service. Fetch its list of services again."),
    "091007": N_("The contract has no distributed signature. Ask the bank, or change how orders are released."),
    "091008": N_("The bank has new keys."),
    "091009 091104 091117 091118": N_("The order is too large for the bank."),
    "091011": N_("The bank does not know this host ID."),
    "091103": N_("The bank takes the request for a repeat. Check this server's clock."),
    "091111 091301": N_("The bank cannot verify our signature of the order."),
    "091116": N_("The bank refuses the order for a reason of its own. Ask the bank."),
    "091119": N_("Too many transfers are open at the bank. Try again later."),
    "091122": N_("The bank has had this very file before."),
    "091201 091202 091203 091204 091205 091206": N_("The bank does not support the kind or length of our keys."),
    "091208": N_("Our certificate has expired. The access must be initialised anew."),
    "091209": N_("Our certificate is not valid yet. Check this server's clock."),
    "091210 091211 091214": N_("The bank does not accept our self-signed certificates. Ask the bank."),
    "091218": N_("The bank asks for keys that it has not seen before."),
    "091302": N_("The user may not give orders for this bank account."),
    "091303": N_("The order is above the user's limit."),
    "091304 091305": N_("The bank does not know the signer, or has not activated it."),
}
_BY_CODE = {code: meaning for codes, meaning in _MEANINGS.items() for code in codes.split()}


def in_plain_words(error: EbicsError) -> str:
    if isinstance(error, Refused):
        # 091002 has the meaning in our table only as a technical code, not as a business code.
        known = _BY_CODE.get(error.code) if error.technical or error.code != WRONG_STATE else None
        meaning = _(known) if known else f"{_('The bank refused the request.')} {error.text}".strip()
        return _("%(meaning)s (EBICS code %(code)s)", meaning=meaning, code=error.code)
    if isinstance(error, BadSignature):
        return _(
            "The answer does not carry the bank's signature, so it was not used. It claims the code %(code)s.",
            code=error.claimed_code,
        )
    if isinstance(error, NotSent):
        return _("The bank cannot be reached: %(cause)s", cause=error)
    if isinstance(error, NoAnswer):
        return _("The bank did not answer: %(cause)s", cause=error)
    return _("The bank's answer cannot be used: %(cause)s", cause=error)


def has_code(error: EbicsError, *codes: str) -> bool:
    return isinstance(error, Refused) and error.code in codes
