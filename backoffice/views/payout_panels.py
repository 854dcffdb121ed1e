"""What the pages of providers, payments and bank items show of payouts and fees."""

from collections.abc import Iterable

from markupsafe import Markup
from sqlalchemy import Select, func, or_, select
from sqlalchemy.orm import joinedload

from backoffice import bulk, display
from backoffice.filters import Filter
from backoffice.panels import Column, facts_panel, table_panel
from backoffice.records import NextStep
from backoffice.views.balance_lines import AMOUNTS, DATE, KIND, LINES
from backoffice.views.payments import PAYMENT
from backoffice.views.payouts import PAYOUTS, ExplanationForm
from backoffice.views.providers import PROVIDER
from backoffice.views.statement_items import ITEM, ITEMS
from shared.banking.statements.records import ItemStatus, StatementItem
from shared.core.db import db
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.ledger.payments import Channel, Payment
from shared.payouts import by_hand
from shared.payouts.overview import ITEM_WITHOUT_PAYOUT, feed_of, held_by, not_yet_credited
from shared.payouts.records import BalanceLine, LineStatus, Payout
from shared.payouts.storing import missing_reports
from shared.providers.balances import LineKind, PayoutStatus, balance_of
from shared.providers.configuration import Provider


def _amounts(amounts: Iterable[Money]) -> Markup:
    return Markup(", ").join(display.money(*amount) for amount in amounts)


def _sums(query: Select[int, str]) -> list[Money]:
    return [Money(int(total), currency) for total, currency in db.session.execute(query) if total]


@PROVIDER.panel(7)
def _balance(provider: Provider) -> Markup | None:
    if not hasattr(provider.gateway_type, "balance_access"):
        return None
    feed, held = feed_of(provider.id), held_by(provider.id)
    stated = [Money(amount, currency) for currency, amount in sorted((feed.held or {}).items())] if feed else []
    differs = stated and {money for money in stated if money.minor} != {money for money in held if money.minor}
    why = _("The lines begin when the provider was set up here, and money may have moved since the last fetch.")
    uncredited = not_yet_credited(provider.id).with_only_columns(-func.sum(Payment.initial_amount), Payment.currency)
    on_its_way = select(func.sum(Payout.amount), Payout.currency).filter_by(provider_id=provider.id, item_id=None)
    on_its_way = on_its_way.where(Payout.status != PayoutStatus.FAILED, Payout.explanation.is_(None))
    own = BalanceLine.provider_id == provider.id
    reserves = select(-func.sum(BalanceLine.gross), BalanceLine.currency).where(own).filter_by(kind=LineKind.RESERVE)
    open_lines = db.session.scalar(select(func.count()).where(own, BalanceLine.status == LineStatus.OPEN))
    needs = None if balance_of(provider.gateway) else _("Nothing is fetched. Edit the provider to add the credentials.")
    facts = [
        (_("Balance"), display.link(_amounts(held), LINES.url(provider=provider.id)) if held else None),
        (_("As the provider states it"), display.two_lines(_amounts(stated), why if differs else None) or None),
        (_("Held in reserve"), _amounts(_sums(reserves.group_by(BalanceLine.currency)))),
        (_("Collected, not yet reported"), _amounts(_sums(uncredited.group_by(Payment.currency)))),
        (_("Paid out, not yet at the bank"), _amounts(_sums(on_its_way.group_by(Payout.currency)))),
        (
            _("Open lines"),
            display.link(open_lines, LINES.url(provider=provider.id, status="Open")) if open_lines else None,
        ),
        (_("Missing batches"), missing_reports(feed)),
        (_("Last fetched"), needs or (feed and feed.fetched_at) or _("Never")),
        (_("The last fetch failed"), feed and feed.failure and display.late(_(feed.failure))),
    ]
    return facts_panel(_("What the provider holds for us"), facts)


@PROVIDER.panel(8)
def _payouts(provider: Provider) -> Markup:
    without = ["Date", "Gross", "Fees"]
    return PAYOUTS.panel(_("Payouts"), Payout.provider_id == provider.id, without=without, provider=provider.id)


@PAYMENT.panel(30)
def _fee_and_payout(payment: Payment) -> Markup | None:
    if payment.provider_id is None and payment.channel not in (Channel.MANUAL, Channel.REPORTED):
        return None
    own = select(BalanceLine).filter_by(payment_id=payment.id).order_by(BalanceLine.occurred_at, BalanceLine.id)
    lines = db.session.scalars(own.options(joinedload(BalanceLine.payout).joinedload(Payout.provider))).all()
    payout = Column(N_("Payout"), lambda line: line.payout or _("Not yet"))
    return table_panel(_("Fee and payout"), [DATE, KIND, payout, *AMOUNTS], lines)


def _payout_of(item: StatementItem) -> Payout | None:
    named = or_(Payout.item_id == item.id, Payout.return_item_id == item.id)
    return db.session.scalar(select(Payout).where(named)) if item.status is ItemStatus.IGNORED else None


def _lacks_payout(item: StatementItem) -> bool:
    lacking = select(StatementItem.id).filter_by(id=item.id).where(ITEM_WITHOUT_PAYOUT)
    return item.status is ItemStatus.IGNORED and db.session.scalar(lacking) is not None


@ITEM.panel(8)
def _payout_of_item(item: StatementItem) -> Markup | None:
    columns = [column for column in PAYOUTS.columns[1:] if not column.download_only and column.label != "At the bank"]
    return table_panel(_("Payout"), columns, [payout]) if (payout := _payout_of(item)) else None


@ITEM.next_step()
def _without_payout(item: StatementItem) -> NextStep | None:
    if not _lacks_payout(item):
        return None
    text = _("No payout is known for it yet. It is tied once the provider reports one that fits.")
    return NextStep(text, "wait", display.link(_("Payouts that are not tied up"), PAYOUTS.url(view="untied")))


@ITEM.action(
    "explain",
    N_("Explain"),
    form=lambda item: ExplanationForm(),
    when=_lacks_payout,
    intro=lambda item: _("For a payout that no provider here will report. It then no longer holds up the month's end."),
    submit=N_("Save"),
)
def explain_item(item: StatementItem, form: ExplanationForm) -> None:
    by_hand.explain_item(item.id, form.reason.data)


@ITEMS.bulk("explain", N_("Explain the missing payout"), form=ExplanationForm, outcome=N_("Explained: %(count)s."))
def explain_items(ids: list[int], form: ExplanationForm) -> int:
    return bulk.each(ids, StatementItem, ITEM_WITHOUT_PAYOUT, do=lambda i: by_hand.explain_item(i.id, form.reason.data))


ITEMS.filters.append(
    Filter("payout", N_("Payout"), lambda _value: ITEM_WITHOUT_PAYOUT, "hidden", in_words=lambda _value: _("Unknown"))
)
