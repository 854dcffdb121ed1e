"""Whether an invoice number may be a typing error for another customer's.

Equal amounts are too common to rule that out.
"""

from collections.abc import Iterator

from shared.banking.matching.configurations import Criterion
from shared.banking.matching.evidence import Evidence
from shared.banking.matching.names import likeness, stands_in, words
from shared.banking.matching.numbers import Mention, digits_of, resized_from, slips_of
from shared.banking.matching.reasons import MatchReason, restored
from shared.banking.matching.references import has_check_digits


def may_be_a_slip(
    evidence: Evidence, account_id: int, signs: list[MatchReason], used: list[Mention], exact: bool
) -> bool:
    """Tell whether the payer may be another customer, whose invoice number is one typing error away."""
    if MatchReason.CUSTOMER_NUMBER in signs or (MatchReason.IBAN in signs and len(evidence.owners) == 1):
        return False
    if not signs and not (exact and _speaks_against(evidence, account_id)):
        return False
    # If several of this account's invoices are named, there is no typing error: one would have hit another customer.
    if len({mention.known.owner for mention in used}) > 1:
        return False
    # A similar invoice that has been paid meanwhile still counts, so that the item does not become surer than it was.
    paid_too = not signs or MatchReason.LOOKALIKE in restored(evidence.item.reasons)
    if exact and not paid_too and not evidence.directory.others_owe(evidence.size, used[0].known.owner):
        return False
    if any(_has_check_digits(evidence, mention) for mention in used):
        return False
    rivals = {key for mention in used for key in _owners_nearby(evidence, mention, exact, paid_too)} - {account_id}
    name, names = evidence.payer_name, evidence.directory.names
    if MatchReason.IBAN in signs:
        rivals &= set(evidence.owners)
    if MatchReason.NAME in signs or MatchReason.SIMILAR_NAME in signs:
        return any(likeness(name, names[rival]) for rival in rivals)
    if MatchReason.NAME_IN_TEXT in signs:
        return any(likeness(name, names[rival]) or stands_in(names[rival], evidence.text.text) for rival in rivals)
    # A spouse who pays has the customer's surname, and other payers often name the customer in the text.
    said = {word for word in (*words(name or ""), *words(evidence.text.text)) if len(word) > 2}
    if not signs and said.intersection(words(names[account_id])[-1:]):
        return any(said.intersection(words(names[rival])) for rival in rivals)
    return bool(rivals)


def _speaks_against(evidence: Evidence, account_id: int) -> bool:
    """Tell whether the item shows a payer other than this account. A bank that names no payer shows none."""
    item = evidence.item
    return bool(item.name or evidence.owners or (item.iban and account_id in evidence.directory.with_iban))


def _has_check_digits(evidence: Evidence, mention: Mention) -> bool:
    structured = evidence.item.creditor_reference or ""
    if has_check_digits(structured) and digits_of(mention.known.number) in digits_of(structured):
        return True
    return mention.whole and has_check_digits(mention.known.number)


def _owners_nearby(evidence: Evidence, mention: Mention, exact: bool, paid_too: bool) -> Iterator[int]:
    """Yield the accounts with an invoice one typing error away.

    If the amount is `exact`, that invoice must have it too.
    """
    directory, item = evidence.directory, evidence.item
    typed = digits_of(mention.known.number)
    directory.numbers.prepare(nearby := slips_of(typed) | resized_from(typed))
    for digits in nearby:
        for kind, _number, debt in directory.numbers.by_digits.get(digits, ()):
            if kind is not Criterion.ACCOUNT_NO and evidence.fits(debt):
                is_open = evidence.pays(debt) if exact else debt.unpaid
                if is_open or (paid_too and debt.owed == evidence.size):
                    yield debt.account_id
        if paid_too:
            yield from directory.just_paid(digits, evidence.sign * evidence.size, item.currency, item.booking_date)
