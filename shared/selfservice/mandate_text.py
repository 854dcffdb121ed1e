"""What a mandate says. The review page, the evidence and the PDFs are all made from the same `MandateText`."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from babel.dates import format_date
from sqlalchemy import select

from shared.banking.sepa.orders import CURRENCY, Scheme
from shared.collection.letterhead import sender_of
from shared.collection.page_texts import Wording, language_of, overrides_of
from shared.core.db import db
from shared.core.money import format_money
from shared.documents import content
from shared.ledger.accounts import PaymentMethod
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.selfservice.mandate_form import Debtor, masked, spaced
from shared.selfservice.mandate_records import MandateRequest, active_mandates, mandate_settings

_INVOICES_NAMED = 10
_TO_FILL_IN = "\u00a0\n" + "." * 110  # with room above the dots for handwriting


class Words:
    """A business entity's page texts in one locale, as plain text."""

    def __init__(self, entity: BusinessEntity, locale: str, wording: Wording | None = None) -> None:
        self.locale, self._wording = locale, wording or Wording(locale, entity.company, overrides_of(entity.id))

    def __call__(self, key: str, /, **values: object) -> str:
        return self._wording(key, **values).striptags()


@dataclass(frozen=True)
class MandateText:
    title: str
    paragraphs: Sequence[str]
    facts: Sequence[tuple[str, str]]
    notes: Sequence[str]  # what else follows from it; they stand apart from the mandate itself
    locale: str
    notice_days: int
    entry_ids: Sequence[int]  # the open entries that the customer moves to it

    @property
    def digest(self) -> str:
        """The accept button sends this back, so that nobody signs what they were not shown."""
        return hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()


def open_debts(account_id: int, entity_id: int) -> Sequence[Entry]:
    """Return the customer's entries that a debit could collect: open, in euros, and with no payment under way."""
    query = select(Entry).filter_by(account_id=account_id, entity_id=entity_id, status=EntryStatus.OPEN)
    query = query.filter_by(type=EntryType.DEBIT, currency=CURRENCY, expected_amount=0)
    query = query.where(Entry.due_date.is_not(None), Entry.statement_date.is_not(None))
    return db.session.scalars(query.order_by(Entry.due_date, Entry.id).execution_options(populate_existing=True)).all()


def movable(debts: Sequence[Entry]) -> list[Entry]:
    return [entry for entry in debts if entry.payment_method is not PaymentMethod.SEPA]


def naming(entries: Sequence[Entry], locale: str) -> dict[str, str]:
    """Return the values for a text that names these entries and their sum."""
    labels = list(dict.fromkeys(entry.label for entry in entries))
    more = f" (+{len(labels) - _INVOICES_NAMED})" if len(labels) > _INVOICES_NAMED else ""
    total = format_money(sum(entry.unpaid for entry in entries), CURRENCY, locale)
    return {"invoices": ", ".join(labels[:_INVOICES_NAMED]) + more, "amount": total}


def mandate_text(request: MandateRequest, debtor: Debtor, words: Words, *, with_open: bool = False) -> MandateText:
    """Put a mandate together as it would be signed now. `with_open` moves the customer's open entries to it."""
    entity, is_b2b = request.entity, request.scheme is Scheme.B2B
    days, debts = mandate_settings(entity.id).notice_days, open_debts(request.account_id, entity.id)
    moved = movable(debts) if with_open else []
    debited = [entry for entry in debts if entry in moved or entry.payment_method is PaymentMethod.SEPA]
    facts = [
        (words("mandate_reference"), request.reference),
        (words("mandate_kind"), words("mandate_recurrent")),
        (words("mandate_creditor"), f"{entity.company}, {_address(entity)}"),
        (words("mandate_creditor_id"), entity.creditor_id or ""),
        (words("mandate_contract"), words("mandate_contract_text", number=request.account.number)),
        (words("mandate_holder"), debtor.holder),
        *([(words("mandate_address"), _address(debtor))] if debtor.street else []),
        (words("iban"), debtor.iban and spaced(debtor.iban)),
        *([(words("bic"), debtor.bic)] if debtor.bic else []),
    ]
    notes = [
        words("mandate_replaces", reference=old.mandate_reference, iban=masked(old.iban or ""))
        for old in active_mandates(request.account_id, entity.id)
    ]
    notes += [words("mandate_collects", **naming(debited, words.locale))] if debited else []
    rights = words("mandate_rights_b2b" if is_b2b else "mandate_rights")
    return MandateText(
        title=words("mandate_title_b2b" if is_b2b else "mandate_title"),
        paragraphs=[words("mandate_authority"), rights, words("mandate_notice", days=days)],
        facts=facts,
        notes=notes,
        locale=words.locale,
        notice_days=days,
        entry_ids=[entry.id for entry in moved],
    )


def _address(party: BusinessEntity | Debtor) -> str:
    town = " ".join(filter(None, (party.postal_code, party.city)))
    return ", ".join(filter(None, (party.street, town, party.country)))


def signed_pdf(entity: BusinessEntity, text: MandateText, debtor: Debtor, words: Words, *, masks: bool) -> bytes:
    """The mandate as it was accepted today. The copy that travels by mail `masks` the IBAN."""
    hidden = {spaced(debtor.iban): masked(debtor.iban)} if masks else {}
    day = format_date(entity.today, "long", words.locale)
    signed = [(words("mandate_place_and_date"), f"{debtor.city}, {day}")]
    signed += [(words("mandate_signature"), words("mandate_signed_online", name=debtor.holder))]
    facts = [(label, hidden.get(value, value)) for label, value in text.facts]
    return _pdf(entity, text, content.Facts([*facts, *signed]))


def paper_pdf(request: MandateRequest, text: MandateText, words: Words) -> bytes:
    """The form to print and sign, with room for what is not known yet."""
    unknown = [] if request.details else [(words("bic"), "")]
    facts = content.Facts([(label, value or _TO_FILL_IN) for label, value in (*text.facts, *unknown)])
    lines = content.Signatures([words("mandate_place_and_date"), words("mandate_signature")])
    steps = [words("mandate_send_to", address=f"{request.entity.company}, {_address(request.entity)}")]
    steps += [words("mandate_tell_bank")] if request.scheme is Scheme.B2B else []
    return _pdf(request.entity, text, facts, lines, content.Text(" ".join(steps), bold=True))


def _pdf(entity: BusinessEntity, text: MandateText, facts: content.Facts, *ending: content.Block) -> bytes:
    from shared.documents.pdf import render

    blocks = [*map(content.Text, text.paragraphs), facts, *map(content.Text, text.notes), *ending]
    return render(content.Document(sender_of(entity, CURRENCY), text.title, blocks, language=language_of(text.locale)))
