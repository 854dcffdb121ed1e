"""Whether a number may be a slip for another customer's. Equal amounts are common, so they are no proof."""

from collections.abc import Iterator

from stdnum import iso11649

from shared.banking.matching.configurations import Criterion
from shared.banking.matching.evidence import Evidence
from shared.banking.matching.names import likeness, words
from shared.banking.matching.numbers import Mention, digits_of, resized_from, slips_of
from shared.banking.matching.reasons import Why, restored


def may_be_a_slip(evidence: Evidence, account_id: int, signs: list[Why], used: list[Mention], exact: bool) -> bool:
    """Whether the payer may just as well be another customer, whose invoice is one slip away from the one named."""
    if Why.CUSTOMER_NUMBER in signs or (Why.IBAN in signs and len(evidence.owners) == 1):
        return False
    if not signs and not (exact and _speaks_against(evidence, account_id)):
        return False
    # A list with one slip in it would be of two customers.
    if len({mention.known.owner for mention in used}) > 1:
        return False
    # What was paid in the meantime does not make an item any surer than it was.
    paid_too = not signs or Why.LOOKALIKE in restored(evidence.item.reasons)
    if exact and not paid_too and not evidence.directory.others_owe(evidence.size, used[0].known.owner):
        return False
    if any(_has_check_digits(evidence, mention) for mention in used):
        return False
    rivals = {key for mention in used for key in _owners_nearby(evidence, mention, exact, paid_too)} - {account_id}
    name, names = evidence.item.name, evidence.directory.names
    if Why.IBAN in signs:
        rivals &= set(evidence.owners)
    if Why.NAME in signs or Why.SIMILAR_NAME in signs:
        return any(likeness(name, names[rival]) for rival in rivals)
    # A spouse has the surname, and others often say for whom they pay.
    said = {word for word in (*words(name or ""), *words(evidence.text.text)) if len(word) > 2}
    if not signs and said.intersection(words(names[account_id])[-1:]):
        return any(said.intersection(words(names[rival])) for rival in rivals)
    return bool(rivals)


def _speaks_against(evidence: Evidence, account_id: int) -> bool:
    """For an item with no sign of this account. Some banks say nothing of the payer, which is no sign of another."""
    item = evidence.item
    return bool(item.name or evidence.owners or (item.iban and account_id in evidence.directory.with_iban))


def _has_check_digits(evidence: Evidence, mention: Mention) -> bool:
    structured = evidence.item.creditor_reference or ""
    if iso11649.is_valid(structured) and digits_of(structured).endswith(digits_of(mention.known.number)):
        return True
    return mention.whole and iso11649.is_valid(mention.known.number)


def _owners_nearby(evidence: Evidence, mention: Mention, exact: bool, paid_too: bool) -> Iterator[int]:
    """If the amount is that of the invoice named, only another of that amount explains it as well."""
    directory, item = evidence.directory, evidence.item
    typed = digits_of(mention.known.number)
    for digits in slips_of(typed) | resized_from(typed):
        for kind, _number, debt in directory.numbers.by_digits.get(digits, ()):
            if kind is not Criterion.ACCOUNT_NO and evidence.fits(debt):
                is_open = evidence.pays(debt) if exact else debt.unpaid
                if is_open or (paid_too and debt.owed == evidence.size):
                    yield debt.account_id
        if paid_too:
            yield from directory.just_paid(digits, evidence.sign * evidence.size, item.currency, item.booking_date)
