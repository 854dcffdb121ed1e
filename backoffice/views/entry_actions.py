"""Changing what is owed."""

from collections.abc import Sequence

from markupsafe import Markup
from sqlalchemy import select
from wtforms import RadioField, SelectField, StringField
from wtforms.validators import InputRequired

from backoffice import display
from backoffice.choice_fields import (
    CancelingManyForm,
    FreeingForm,
    ReasonForm,
    RequestsForm,
    entry_choices,
    open_entries_like,
)
from backoffice.forms import AmountField, Form
from backoffice.panels import Column, table_panel, text_panel
from backoffice.views.entries import ENTRIES, ENTRY
from shared.billing import entry_operations
from shared.collection.run.eligibility import was_paid_in_part
from shared.collection.run.records import RetryState
from shared.collection.run.running import collect_again
from shared.core.db import batches, db
from shared.core.i18n import N_, _, lazy
from shared.ledger.entries import Entry, EntryStatus, EntryType, Reduction, ReductionKind


def _is_open(entry: Entry) -> bool:
    return entry.status is EntryStatus.OPEN


def stalled(entries: Sequence[Entry]) -> list[int]:
    """The ids of the open entries that automatic collection leaves alone until a user releases them."""
    entries = [entry for entry in entries if _is_open(entry)]
    query = select(RetryState.entry_id).where(RetryState.entry_id.in_([e.id for e in entries]), RetryState.declines > 0)
    declined = set(db.session.scalars(query)) if entries else set()
    return [e.id for e in entries if e.hold_reason or e.exclusion_reason or was_paid_in_part(e) or e.id in declined]


@ENTRY.action(
    "release",
    N_("Release for collection"),
    form=lambda entry: ReasonForm(),
    when=lambda entry: stalled([entry]),
    intro=lambda entry: _("The next payment run or SEPA order will take up what is unpaid."),
)
def release(entry: Entry, form: ReasonForm) -> None:
    collect_again([entry.id], form.reason.data)


class ReducingForm(FreeingForm):
    field_order = ("kind", "amount", "freed")
    kind = RadioField(
        lazy("As"),
        choices=[(ReductionKind.CREDIT, lazy("A credit")), (ReductionKind.WRITE_OFF, lazy("A write-off"))],
        default=ReductionKind.CREDIT,
        coerce=ReductionKind,
    )
    amount = AmountField(lazy("Amount"), description=lazy("Leave it empty for all that is unpaid."))


@ENTRY.action("reduce", N_("Reduce or write off"), form=lambda entry: ReducingForm(), when=lambda e: e.open_amount)
def reduce(entry: Entry, form: ReducingForm) -> None:
    sizes = {entry.id: form.amount.minor(entry.currency)}
    entry_operations.reduce_entries(sizes, form.kind.data, form.reason.data, form.freed.data)


class NettingForm(Form):
    other = SelectField(lazy("Against"), coerce=int)
    amount = AmountField(lazy("Amount"), description=lazy("Leave it empty for as much as fits."))


def _counterparts(entry: Entry) -> list[Entry]:
    return open_entries_like(entry, EntryType.CREDIT if entry.type is EntryType.DEBIT else EntryType.DEBIT)


def _netting_form(entry: Entry) -> Form:
    form = NettingForm()
    form.other.choices = entry_choices(_counterparts(entry))
    return form


@ENTRY.action("net", N_("Net"), form=_netting_form, when=lambda entry: entry.payable_amount and _counterparts(entry))
def net(entry: Entry, form: NettingForm) -> None:
    entry_operations.net_two(entry.id, form.other.data, form.amount.minor(entry.currency))


@ENTRY.action(
    "requests", N_("Change the way to pay"), form=lambda e: RequestsForm(obj=e).for_account(e.account_id), when=_is_open
)
def change_requests(entry: Entry, form: RequestsForm) -> None:
    requested = (form.payment_method, form.provider_id, form.instrument_id, form.bank_account_id)
    entry_operations.change_requests(entry.id, *(field.data for field in requested))


class ExcludingManyForm(ReasonForm):
    warning = N_("This stops only the payment run. To stop direct debits too, choose “Put on hold” instead.")


@ENTRY.action(
    "exclude",
    N_("Exclude from the payment run"),
    form=lambda entry: ReasonForm(),
    when=lambda entry: _is_open(entry) and entry.type is EntryType.DEBIT and not entry.exclusion_reason,
    intro=lambda entry: _(ExcludingManyForm.warning),
    order=55,
)
def exclude(entry: Entry, form: ReasonForm) -> None:
    entry_operations.exclude_entries([entry.id], form.reason.data)


@ENTRY.action(
    "cancel",
    N_("Cancel the entry"),
    form=lambda entry: FreeingForm(),
    when=lambda entry: entry.status is not EntryStatus.CANCELED,
    intro=lambda entry: _("Nothing is owed on it afterwards. This cannot be undone."),
    danger=True,
)
def cancel(entry: Entry, form: FreeingForm) -> None:
    entry_operations.cancel_entries([entry.id], form.reason.data, form.freed.data)


class ReleasingManyForm(ReasonForm):
    warning = N_("The next payment run or SEPA order will collect them, also those held after a chargeback or refund.")


@ENTRIES.bulk("release", N_("Release for collection"), form=ReleasingManyForm)
def release_many(ids: list[int], form: ReasonForm) -> None:
    collect_again(ids, form.reason.data)


@ENTRIES.bulk("exclude", N_("Exclude from the payment run"), form=ExcludingManyForm)
def exclude_many(ids: list[int], form: ReasonForm) -> None:
    entry_operations.exclude_entries(ids, form.reason.data)


class ReducingManyForm(ReducingForm):
    warning = N_("Each of the entries is reduced. This cannot be undone.")
    amount = AmountField(lazy("Amount for each entry"), description=lazy("Leave it empty for all that is unpaid."))


@ENTRIES.bulk("reduce", N_("Reduce or write off"), form=ReducingManyForm)
def reduce_many(ids: list[int], form: ReducingManyForm) -> None:
    found = db.session.execute(select(Entry.id, Entry.currency).where(Entry.id.in_(ids)).order_by(Entry.id))
    sizes = {entry_id: form.amount.minor(currency) for entry_id, currency in found}
    entry_operations.reduce_entries(sizes, form.kind.data, form.reason.data, form.freed.data)


class NettingManyForm(ReasonForm):
    reason = StringField(
        lazy("Reason"),
        [InputRequired()],
        description=lazy("Netting needs a debit and a credit of one account, business entity and currency."),
    )


@ENTRIES.bulk(
    "net",
    N_("Net"),
    form=NettingManyForm,
    outcome=N_("Pairs netted: %(count)s."),
    passed=None,
    kept_together=Entry.account_id,
)
def net_many(ids: list[int], form: ReasonForm) -> int:
    """Net the selected debits and credits. Accounts that have nothing to net are skipped."""
    entries = (
        entry for batch in batches(ids) for entry in db.session.scalars(select(Entry).where(Entry.id.in_(batch)))
    )
    kinds = {(e.account_id, e.entity_id, e.currency, e.type) for e in entries if e.payable_amount}
    has_a_pair = len({kind[:3] for kind in kinds}) < len(kinds)
    return entry_operations.net_all(ids, form.reason.data) if has_a_pair else 0


@ENTRIES.bulk("cancel", N_("Cancel the entries"), form=CancelingManyForm)
def cancel_many(ids: list[int], form: FreeingForm) -> None:
    entry_operations.cancel_entries(ids, form.reason.data, form.freed.data)


@ENTRY.panel(20)
def _reductions(entry: Entry) -> Markup:
    columns = [
        Column(N_("Date"), lambda reduction: reduction.created_at),
        Column(N_("Type"), lambda reduction: reduction.kind),
        Column(N_("Reason"), lambda reduction: reduction.reason and _(reduction.reason)),
        Column(N_("Against"), lambda reduction: display.record_by_id(Entry, reduction.counter_entry_id)),
        Column(N_("Amount"), lambda reduction: entry.money(reduction.amount), figure=True),
    ]
    reductions = db.session.scalars(select(Reduction).filter_by(entry_id=entry.id).order_by(Reduction.id)).all()
    return table_panel(_("Reductions"), columns, reductions)


@ENTRY.panel(80)
def _last_mail(entry: Entry) -> Markup:
    return text_panel(_("Last mail"), entry.last_notification)
