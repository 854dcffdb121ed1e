"""Reconciliation: each open bank item beside its ranked proposals, and the search for all other cases."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from flask import flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from sqlalchemy import func, or_, select
from sqlalchemy.orm import joinedload

from backoffice.background import in_background
from backoffice.blueprint import may, office, requires
from backoffice.filters import containing
from backoffice.navigation import Section, add_to_menu
from backoffice.views.accounts import named_like
from backoffice.views.shortfalls import open_shortfalls
from backoffice.views.statement_items import ITEM, item_amount, item_title, return_words
from shared.access.users import Role
from shared.banking.matching import by_hand
from shared.banking.matching.advice import MOST_BYTES, Advice, read_advice
from shared.banking.matching.confirming import accept_same_money
from shared.banking.matching.reasons import MatchReason, restored
from shared.banking.matching.running import run_matching
from shared.banking.statements.records import UNDECIDED_SQL, ItemStatus, StatementItem
from shared.billing.invoices import Invoice
from shared.core.db import db, get
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.money import decimal_text, to_minor
from shared.jobs.work import Handler, Summary
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.payments import Payment
from shared.tables.values import Ambiguous, as_amount

PAGE_SIZE = 20
_MOST_FOUND = 25
_OPEN = (UNDECIDED_SQL, StatementItem.status == ItemStatus.OPEN)

add_to_menu(
    Section.BANK,
    N_("Reconciliation"),
    "office.reconciliation",
    0,
    waiting=lambda: select(StatementItem.id).where(*_OPEN),
)


@dataclass(frozen=True)
class Proposal:
    account: Account | None
    entries: list[Entry]
    returned: Payment | None
    reasons: list[MatchReason]
    same_as: Sequence[Payment | Invoice] = ()  # money booked without the bank, which the item may repeat


def _by_id(model: Any, ids: set[int], *options: Any) -> dict[int, Any]:
    return {
        record.id: record for record in db.session.scalars(select(model).where(model.id.in_(ids)).options(*options))
    }


def _proposals(items: Sequence[StatementItem]) -> dict[int, list[Proposal]]:
    """Return each item's proposals as the last matching run ranked them, without those that have been paid since."""
    stored = [proposal for item in items for proposal in item.proposals or ()]
    entries = _by_id(Entry, {key for proposal in stored for key in proposal.get("entries", ())})
    accounts = _by_id(Account, {proposal["account"] for proposal in stored if "account" in proposal})
    payments = _by_id(Payment, {p["payment"] for p in stored if "payment" in p}, joinedload(Payment.account))
    found: dict[int, list[Proposal]] = {item.id: [] for item in items}
    for item in items:
        for proposal in item.proposals or ():
            named, payment = (
                [entries[key] for key in proposal.get("entries", ())],
                payments.get(proposal.get("payment")),
            )
            if all(entry.unpaid for entry in named) and (payment is None or payment.kept):
                account = payment.account if payment else accounts[proposal["account"]]
                told = proposal.get("same_money", ())
                same_as = [get(Payment, key) if key else get(Invoice, invoice_id) for key, invoice_id in told]
                found[item.id].append(Proposal(account, named, payment, restored(proposal["reasons"]), same_as))
    return found


def _render(template: str, items: Sequence[StatementItem], **context: Any) -> str:
    helpers = {"item_amount": item_amount, "item_title": item_title, "return_words": return_words, "restored": restored}
    return render_template(template, proposals=_proposals(items), may_decide=may(Role.CLERK), **helpers, **context)


def _number(name: str, source: Any = None) -> int:
    return min(max((request.args if source is None else source).get(name, 0, type=int), 0), 2**62)


@office.get("/reconciliation")
@requires(Role.VIEWER)
def reconciliation() -> str:
    """Show the open items from `start` on, the oldest first. `done` is the item just decided, which can be undone."""
    start = _number("start")
    query = select(StatementItem).where(*_OPEN).order_by(StatementItem.id).limit(PAGE_SIZE + 1)
    items = db.session.scalars(query.where(StatementItem.id >= start)).all()
    if not items and start:
        start, items = 0, db.session.scalars(query).all()
    done = db.session.get(StatementItem, _number("done")) if _number("done") else None
    shown = items[:PAGE_SIZE]
    shortfalls, shortfall_count = open_shortfalls(PAGE_SIZE)
    return _render(
        "office/reconciliation.html",
        shown,
        rows=shown,
        count=db.session.scalar(select(func.count()).select_from(StatementItem).where(*_OPEN)),
        shortfalls=shortfalls,
        shortfall_count=shortfall_count,
        start=start,
        next_start=items[-1].id if len(items) > PAGE_SIZE else None,
        focused=next((item for item in shown if item.id >= _number("at")), shown[-1] if shown else None),
        done=done if done and by_hand.can_be_undone(done) else None,
    )


def _onwards(item_id: int, *, done: bool = True) -> ResponseReturnValue:
    start = _number("start", request.values) or None
    return redirect(url_for("office.reconciliation", start=start, at=item_id, done=item_id if done else None), 303)


@office.post("/reconciliation/<int:item_id>/accept")
@requires(Role.CLERK)
def accept_proposal(item_id: int) -> ResponseReturnValue:
    """Accept a proposal. The form names what the user saw, so a changed ranking cannot settle something else."""
    form = request.form
    if entry_ids := form.getlist("entry", type=int):
        by_hand.settle_item(item_id, dict.fromkeys(get(Entry, key).id for key in entry_ids))
    elif "same_money" in form:
        accept_same_money(item_id)
    elif "payment" in form:
        by_hand.book_item_as_return(item_id, _number("payment", form))
    else:
        by_hand.put_item_on_account(item_id, _number("account", form))
    return _onwards(item_id)


@office.post("/reconciliation/<int:item_id>/ignore")
@requires(Role.CLERK)
def ignore_open_item(item_id: int) -> ResponseReturnValue:
    by_hand.ignore_item(item_id)
    return _onwards(item_id)


@office.post("/reconciliation/<int:item_id>/undo")
@requires(Role.CLERK)
def undo_decision(item_id: int) -> ResponseReturnValue:
    by_hand.undo_match(item_id)
    flash(_("Undone."), "success")
    return _onwards(item_id, done=False)


_RUN = Handler(
    "matching_run", N_("Match bank items"), lambda progress: Summary(run_matching(progress=progress).summary)
)


@office.post("/reconciliation/run")
@requires(Role.CLERK)
def run_matching_now() -> ResponseReturnValue:
    return in_background(_RUN, url_for("office.reconciliation"))


@office.route("/reconciliation/<int:item_id>", methods=["GET", "POST"])
@requires(Role.CLERK)
def reconcile_item(item_id: int) -> ResponseReturnValue:
    """Show the page on which a user searches, reads a payment advice and splits an item among entries.

    The ticked entries stay while the user searches for more.
    """
    item, form = get(StatementItem, item_id), request.form
    if item.status is not ItemStatus.OPEN:
        return redirect(ITEM.url(item_id), 303)
    ticked = [get(Entry, key) for key in dict.fromkeys(form.getlist("entry", type=int))]
    amounts = {entry.id: form.get(f"amount-{entry.id}", "") for entry in ticked}
    advice: Advice | None = None
    learn, status = "learn" in form or request.method == "GET", 200
    try:
        if "account" in form:
            by_hand.put_item_on_account(item_id, _number("account", form), learn_iban=learn)
            return _onwards(item_id)
        if "settle" in form:
            _settle(item, ticked, amounts, learn)
            return _onwards(item_id)
        if "advice" in form:
            upload = request.files.get("file")
            advice, learn = read_advice(item, upload.read(MOST_BYTES + 1) if upload else form["advice"]), True
            ids = [*advice.sizes, *advice.credit_ids]
            ticked = sorted(_by_id(Entry, set(ids), joinedload(Entry.account)).values(), key=lambda e: ids.index(e.id))
            amounts = {key: decimal_text(size, item.currency) for key, size in advice.sizes.items()}
    except Refusal as refusal:
        flash(str(refusal), "error")
        status = 409 if isinstance(refusal, Conflict) else 422
    text = " ".join(form.get("q", "").split())[:200]
    accounts, entries = _search(item, text) if text else _nearby(item)
    page = _render(
        "office/reconcile_item.html",
        [item],
        item=item,
        text=text,
        ticked=ticked,
        amounts=amounts,
        advice=advice,
        entries=list(dict.fromkeys([*ticked, *entries])),
        accounts=accounts,
        learn=learn,
        start=_number("start", request.values),
    )
    return page, status


def _settle(item: StatementItem, ticked: list[Entry], amounts: dict[int, str], learn: bool) -> None:
    """Settle the ticked entries with an item. One of the other direction is a credit note that the payer deducted."""
    credit_ids = [entry.id for entry in ticked if entry.sign * item.amount < 0]
    sizes = {entry.id: _size(amounts[entry.id], item.currency) for entry in ticked if entry.id not in credit_ids}
    by_hand.settle_item(item.id, sizes, learn_iban=learn, credit_ids=credit_ids)


def _size(text: str, currency: str) -> int | None:
    try:
        return to_minor(as_amount(text, None).value, currency) if text.strip() else None
    except Ambiguous:
        raise Refusal(_("Write the decimals too, as in 1,234.00.")) from None


def _open_entries(item: StatementItem, condition: Any) -> Sequence[Entry]:
    kind = EntryType.DEBIT if item.amount > 0 else EntryType.CREDIT
    query = select(Entry).filter_by(
        status=EntryStatus.OPEN, entity_id=item.entity_id, currency=item.currency, type=kind
    )
    query = query.where(condition).options(joinedload(Entry.account)).order_by(Entry.due_date, Entry.id)
    return db.session.scalars(query.limit(_MOST_FOUND)).all()


def _nearby(item: StatementItem) -> tuple[Sequence[Account], Sequence[Entry]]:
    """Return what to offer before the user searches: the proposed accounts, and all their open entries."""
    ids = {proposal["account"] for proposal in item.proposals or () if "account" in proposal}
    return list(_by_id(Account, ids).values()), _open_entries(item, Entry.account_id.in_(ids))


def _search(item: StatementItem, text: str) -> tuple[Sequence[Account], Sequence[Entry]]:
    like = select(Account).where(named_like(text), Account.merged_into_id.is_(None))
    accounts = db.session.scalars(like.order_by(Account.name).limit(_MOST_FOUND)).all()
    conditions = [
        containing(Entry.statement_no, Entry.payment_reference, Entry.title)(text),
        Entry.account_id.in_([account.id for account in accounts]),
    ]
    with suppress(Refusal):
        conditions.append(func.abs(Entry.open_amount - Entry.assigned_amount) == _size(text, item.currency))
    return accounts, _open_entries(item, or_(*conditions))
