"""Form fields that choose among records."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import select
from wtforms import SelectField, StringField
from wtforms.validators import InputRequired

from backoffice import display
from backoffice.customer_figures import METHODS
from backoffice.forms import Form
from shared.access.users import Role, find_user
from shared.core.actors import current_actor
from shared.core.db import db
from shared.core.i18n import N_, _, lazy
from shared.core.money import format_money
from shared.ledger.accounts import PaymentMethod
from shared.ledger.entities import BankAccount, FreedMoney
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.instruments import Instrument
from shared.providers.configuration import all_providers

MOST_CHOICES = 200


def optional_id(value: Any) -> int | None:
    return int(value) if value else None


def open_entries_like(record: Any, kind: EntryType) -> list[Entry]:
    """The open entries with the same account, business entity and currency as this entry or payment."""
    side = {"account_id": record.account_id or 0, "entity_id": record.entity_id, "currency": record.currency}
    query = select(Entry).filter_by(**side, status=EntryStatus.OPEN, type=kind).order_by(Entry.due_date, Entry.id)
    return list(db.session.scalars(query.limit(MOST_CHOICES)))


def entry_choices(entries: Iterable[Entry]) -> list[tuple[int, str]]:
    def name(entry: Entry) -> str:
        return entry.label if entry.title in (entry.label, "") else f"{entry.label} · {entry.title}"

    return [(entry.id, f"{name(entry)} · {format_money(entry.unpaid, entry.currency)}") for entry in entries]


class ReasonForm(Form):
    reason = StringField(lazy("Reason"), [InputRequired()])


class FreeingForm(ReasonForm):
    freed = SelectField(
        lazy("Money that this frees"),
        choices=[
            ("", lazy("As set for the company")),
            (FreedMoney.KEEP, lazy("Keep the money for later entries")),
            (FreedMoney.PREPARE_REFUND, lazy("Prepare a refund")),
            (FreedMoney.REFUND, lazy("Refund at once")),
        ],
        coerce=lambda value: FreedMoney(value) if value else None,
    )

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # Only an approver may refund at once. The role is read from the actor, because background work has no login.
        if not find_user(current_actor().name).role.includes(Role.APPROVER):
            self.freed.choices = [choice for choice in self.freed.choices if choice[0] != FreedMoney.REFUND]


class CancelingManyForm(FreeingForm):
    warning = N_("Paid ones are canceled too, and nothing is owed on any of them afterwards. This cannot be undone.")


class MethodForm(Form):
    payment_method = SelectField(
        lazy("Way to pay"),
        choices=[(str(method or ""), lazy(words)) for method, words in METHODS.items()],
        coerce=lambda value: PaymentMethod(value) if value else None,
    )


class RequestsForm(MethodForm):
    """The form for how an entry, or every invoice of an account, is to be paid."""

    provider_id = SelectField(lazy("Provider"), coerce=optional_id)
    instrument_id = SelectField(lazy("Mandate or card"), coerce=optional_id)
    bank_account_id = SelectField(lazy("Bank account"), coerce=optional_id)

    def for_account(self, account_id: int | None) -> "RequestsForm":
        instruments = db.session.scalars(select(Instrument).filter_by(account_id=account_id or 0))
        bank_accounts = db.session.scalars(select(BankAccount))
        self.provider_id.choices = [("", _("Any")), *((provider.id, provider.name) for provider in all_providers())]
        self.instrument_id.choices = [("", _("Any")), *((card.id, card.label) for card in instruments)]
        self.bank_account_id.choices = [
            ("", _("Any")),
            *((account.id, display.iban(account.iban)) for account in bank_accounts),
        ]
        return self
