"""Merging two customers: finding the other one, a preview, and the confirmation."""

from typing import Any

from flask import flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import or_, select
from wtforms import StringField
from wtforms.validators import Length

from backoffice import display
from backoffice.blueprint import office, requires
from backoffice.customer_figures import in_a_row, standing_of, usable_instruments, way_to_pay
from backoffice.forms import Form, form_page
from backoffice.hold_badges import is_held
from backoffice.panels import Column
from backoffice.views.accounts import ACCOUNT, ACCOUNTS, named_like, postal_address
from shared.access.users import Role
from shared.core.db import db, get
from shared.core.errors import Refusal
from shared.core.i18n import N_, _, lazy
from shared.ledger.accounts import Account, KnownIban, current_account
from shared.setup.merging import MergePreview, merge_accounts, preview_merge

_MOST_FOUND = 20
_COUNTED = {
    "invoices": N_("Invoices"),
    "payments": N_("Payments"),
    "instruments": N_("Mandates and cards"),
    "reminders": N_("Reminders"),
    "mails": N_("Mails"),
    "notes": N_("Notes"),
}


def _likely_twins(account: Account) -> Any:
    same = [column == value for column in (Account.email, Account.vat_id) if (value := getattr(account, column.key))]
    sharing = select(KnownIban.account_id).where(KnownIban.iban.in_([known.iban for known in account.ibans]))
    return or_(*same, Account.name.istartswith(account.name[:12], autoescape=True), Account.id.in_(sharing))


@ACCOUNT.action("start-merge", N_("Merge with another customer"), order=70)
def start_merge(account: Account) -> ResponseReturnValue:
    return redirect(url_for("office.find_twin", record_id=account.id), 303)


@office.get("/accounts/<int:record_id>/merge")
@requires(Role.CLERK)
def find_twin(record_id: int) -> str:
    account, text = current_account(record_id), request.args.get("q", "").strip()
    others = select(Account).where(Account.id != account.id, Account.merged_into_id.is_(None)).order_by(Account.name)
    found = db.session.scalars(others.where(named_like(text) if text else _likely_twins(account)).limit(_MOST_FOUND))

    def choose(other: Account) -> Markup:
        url = url_for("office.merge", record_id=other.id, into=account.id)
        return Markup('<a class="button" href="{}">{}</a>').format(url, _("Compare"))

    columns = [
        Column(N_("Customer"), lambda other: display.two_lines(other, other.number)),
        Column(N_("E-mail"), lambda other: other.email),
        Column(N_("Address"), postal_address),
        Column(N_("Next step"), choose, key=True),
    ]
    return render_template("office/find_twin.html", account=account, text=text, columns=columns, rows=found.all())


@ACCOUNTS.together("merge", N_("Merge two customers"))
def merge_selected(ids: list[int]) -> ResponseReturnValue:
    if len(ids) != 2:
        raise Refusal(_("Select exactly two customers."))
    # A number from the billing system is worth more than one that Tallyport made up; else the older account stays.
    stays, goes = sorted((get(Account, key) for key in ids), key=lambda account: bool(account.number_generated))
    return redirect(url_for("office.merge", record_id=goes.id, into=stays.id), 303)


def _side(account: Account) -> dict[str, Any]:
    standing = standing_of(account)
    return {
        _("Customer number"): account.number,
        _("Name"): account.name,
        _("E-mail"): account.email,
        _("Address"): postal_address(account),
        _("VAT id"): account.vat_id,
        _("Debtor number"): account.debtor_number,
        _("Way to pay"): way_to_pay(account)[0],
        _("Outstanding"): in_a_row(standing.outstanding),
        _("In credit"): in_a_row(standing.in_credit),
        _("We owe"): in_a_row(standing.we_owe),
    }


def _warnings(preview: MergePreview) -> list[str]:
    """Return the warnings to show before a merge, above all whose money can pay whose invoices afterwards."""
    source, target = preview.source, preview.target
    found = [_("Their VAT ids differ. Make sure that they are one company.")] if "vat_id" in preview.dropped else []
    for one, other in ((source, target), (target, source)):
        names = {"one": one.number, "other": other.number}
        if usable := ", ".join(instrument.label for instrument in usable_instruments(one)):
            found.append(
                _("%(instruments)s of %(one)s can then pay the invoices of %(other)s.", instruments=usable, **names)
            )
        if standing_of(one).in_credit and standing_of(other).outstanding:
            found.append(_("The credit of %(one)s is set off against the invoices of %(other)s.", **names))
        if is_held(one.id):
            found.append(_("%(one)s is on hold, and that then holds the invoices of %(other)s too.", **names))
    if "email" in preview.dropped:
        found.append(_("Mails go to %(new)s, and no longer to %(old)s.", new=target.email, old=source.email))
    if standing_of(source).under_way:
        found.append(_("Payments under way go on, and arrive on the merged account."))
    return found


class MergeForm(Form):
    reason = StringField(lazy("Reason"), [Length(max=1000)])


@office.route("/accounts/<int:record_id>/merge/<int:into>", methods=["GET", "POST"])
@requires(Role.CLERK)
def merge(record_id: int, into: int) -> ResponseReturnValue:
    preview, form = preview_merge(record_id, into), MergeForm()
    numbers = {"old": preview.source.number, "new": preview.target.number}

    def confirm() -> ResponseReturnValue:
        merge_accounts(record_id, into, (form.reason.data or "").strip() or None)
        flash(_("%(old)s is merged into %(new)s. The old number still leads here.", **numbers), "success")
        return redirect(ACCOUNT.url(into), 303)

    stays, goes = _side(preview.target), _side(preview.source)
    comparison = render_template(
        "office/merge_preview.html",
        rows=[(label, stays[label], goes[label]) for label in stays if stays[label] or goes[label]],
        moving=[(_(label), count) for table, label in _COUNTED.items() if (count := preview.counts.get(table))],
        warnings=_warnings(preview),
        swap_url=url_for("office.merge", record_id=into, into=record_id),
        **numbers,
    )
    title = _("Merge %(old)s into %(new)s", **numbers)
    return form_page(
        form, title, confirm, submit=_("Merge"), cancel=ACCOUNT.url(into), intro=Markup(comparison), danger=True
    )
