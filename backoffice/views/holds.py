"""Holding and releasing invoices, entries and customers."""

from collections.abc import Iterable
from datetime import date

from markupsafe import Markup
from wtforms import DateField, RadioField, SelectField, StringField
from wtforms.validators import InputRequired, Length, Optional

from backoffice import display
from backoffice.forms import Form
from backoffice.hold_badges import is_held
from backoffice.next_steps import remedy_url
from backoffice.views.accounts import ACCOUNT, ACCOUNTS
from backoffice.views.entries import ENTRIES, ENTRY
from backoffice.views.invoices import INVOICE, INVOICES
from shared.billing.hold_operations import hold_customers, hold_invoices, hold_single_entries, release_invoices
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.collection.gate.objections import SCHEDULES_ONLY, Objection
from shared.core.i18n import N_, _, lazy
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.holds import USER_REASONS, Hold, HoldReason, account_holds, entry_holds, lift_account_holds

_HOLD, _RELEASE = N_("Put on hold"), N_("Release for collection")
_WHAT_A_HOLD_DOES = N_(
    "While it is held, nothing is charged, debited or asked for. The customer can still pay by link or transfer. "
    "A charge or debit that has already left is not called back."
)


class HoldForm(Form):
    why = RadioField(
        lazy("Reason"),
        [InputRequired()],
        choices=[(reason.value, lazy(reason.text)) for reason in USER_REASONS],
        default=HoldReason.DISPUTED.value,
    )
    until = DateField(
        lazy("Last day"), [Optional()], description=lazy("Leave it empty to hold until someone releases it.")
    )
    note = StringField(lazy("Note"), [Length(max=1000)])

    @property
    def terms(self) -> tuple[HoldReason, str | None, date | None]:
        return HoldReason(self.why.data), (self.note.data or "").strip() or None, self.until.data


class ReleaseForm(Form):
    only = SelectField(lazy("Hold to lift"), default="")
    reason = StringField(lazy("Reason"), [InputRequired()])

    def offering(self, holds: Iterable[Hold]) -> "ReleaseForm":
        reasons = {hold.reason.value: _(hold.reason.text) for hold in holds}
        self.only.choices = [("", _("All") if len(reasons) != 1 else next(iter(reasons.values())))]
        self.only.choices += list(reasons.items()) if len(reasons) > 1 else []
        return self

    @property
    def chosen(self) -> HoldReason | None:
        return HoldReason(self.only.data) if self.only.data else None


class ReleaseManyForm(Form):
    warning = N_("Every hold on them is lifted, also one after a chargeback or refund.")
    reason = StringField(lazy("Reason"), [InputRequired()])


def _holds_of(invoice: Invoice) -> list[Hold]:
    return [hold for holds in entry_holds(entry.id for entry in invoice.entries).values() for hold in holds]


def _holds_on(account: Account) -> list[Hold]:
    return [hold for hold in account_holds([account.id]).get(account.id, ()) if hold.stands_on(display.today())]


@INVOICE.action(
    "hold",
    _HOLD,
    form=lambda invoice: HoldForm(),
    when=lambda invoice: invoice.status is InvoiceStatus.OPEN,
    intro=lambda invoice: _(_WHAT_A_HOLD_DOES),
    order=30,
)
def hold_invoice(invoice: Invoice, form: HoldForm) -> None:
    hold_invoices([invoice.id], *form.terms)


@INVOICE.action(
    "release",
    _RELEASE,
    form=lambda invoice: ReleaseForm().offering(_holds_of(invoice)),
    when=lambda invoice: any(entry.hold_reason and entry.unpaid for entry in invoice.entries),
    intro=lambda invoice: _("Once no hold is left, the next payment run or SEPA order takes up what is due."),
    order=20,
)
def release_invoice(invoice: Invoice, form: ReleaseForm) -> None:
    release_invoices([invoice.id], form.reason.data, form.chosen)


@INVOICES.bulk("hold", _HOLD, form=HoldForm)
def hold_many_invoices(ids: list[int], form: HoldForm) -> None:
    hold_invoices(ids, *form.terms)


@INVOICES.bulk("release", _RELEASE, form=ReleaseManyForm)
def release_many_invoices(ids: list[int], form: ReleaseManyForm) -> int:
    return release_invoices(ids, form.reason.data)


@ENTRY.action(
    "hold",
    _HOLD,
    form=lambda entry: HoldForm(),
    when=lambda entry: entry.status is EntryStatus.OPEN,
    intro=lambda entry: _(_WHAT_A_HOLD_DOES),
    order=45,
)
def hold_entry(entry: Entry, form: HoldForm) -> None:
    hold_single_entries([entry.id], *form.terms)


@ENTRIES.bulk("hold", _HOLD, form=HoldForm)
def hold_many_entries(ids: list[int], form: HoldForm) -> None:
    hold_single_entries(ids, *form.terms)


@ACCOUNT.action(
    "hold",
    _HOLD,
    form=lambda account: HoldForm(),
    intro=lambda account: " ".join(
        (_("This holds all invoices of the customer, also later ones."), _(_WHAT_A_HOLD_DOES))
    ),
    order=40,
)
def hold_account(account: Account, form: HoldForm) -> None:
    hold_customers([account.id], *form.terms)


@ACCOUNT.action(
    "release",
    _RELEASE,
    form=lambda account: ReleaseForm().offering(_holds_on(account)),
    when=lambda account: is_held(account.id),
    intro=lambda account: _("Holds on single invoices of this customer stay."),
    order=20,
)
def release_account(account: Account, form: ReleaseForm) -> None:
    lift_account_holds([account.id], [form.chosen] if form.chosen else list(HoldReason), note=form.reason.data)


@ACCOUNTS.bulk("hold", _HOLD, form=HoldForm)
def hold_many_accounts(ids: list[int], form: HoldForm) -> None:
    hold_customers(ids, *form.terms)


class ReleaseAccountsForm(Form):
    reason = StringField(lazy("Reason"), [InputRequired()])


@ACCOUNTS.bulk("release", _RELEASE, form=ReleaseAccountsForm)
def release_many_accounts(ids: list[int], form: ReleaseAccountsForm) -> int:
    return len(lift_account_holds(ids, note=form.reason.data))


def why_not(objection: Objection) -> Markup:
    """Return an objection's reason in words, with the hold behind it."""
    words = [_(objection.reason)]
    if hold := objection.hold:
        words.append(_(hold.text))
        words += [_("Last day: %(day)s", day=display.day(hold.until))] if hold.until else []
    if objection.stop in SCHEDULES_ONLY:
        words.append(_("This stops schedules only"))
    return Markup(" · ").join(words)


def remedy(objection: Objection, entry: Entry) -> Markup:
    """Return what to do about an objection, as a link if that is done on another page."""
    url = remedy_url(objection, entry)
    return display.link(_(objection.remedy), url) if url else Markup("{}").format(_(objection.remedy))
