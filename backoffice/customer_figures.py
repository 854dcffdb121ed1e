"""A customer's figures and way to pay as the screens show them, and sorting the list of customers by them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from flask import g, request
from markupsafe import Markup
from sqlalchemy import Select, func, select

from backoffice import display
from backoffice.paging import Sorting
from shared.billing.invoices import Invoice
from shared.billing.rankings import Measure, kept_since, ranking
from shared.billing.standings import Standing, standings
from shared.collection.run.eligibility import preference
from shared.core.db import batches, db
from shared.core.i18n import N_, _
from shared.core.money import Money, format_money
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.entities import BusinessEntity
from shared.ledger.instruments import Instrument, InstrumentType, MoneyFlow

METHODS = {
    None: N_("Saved card, or else payment link"),
    PaymentMethod.ONLINE: N_("Online payment"),
    PaymentMethod.SEPA: N_("Direct debit"),
    PaymentMethod.BANK_TRANSFER: N_("Bank transfer"),
}


_OF_LAST_INVOICE = select(Invoice.payment_method).where(Invoice.account_id == Account.id).order_by(Invoice.id.desc())
# Many billing systems name the way to pay on each invoice, and never for the customer.
USUAL_METHOD = func.coalesce(Account.payment_method, _OF_LAST_INVOICE.limit(1).correlate(Account).scalar_subquery())


class _Figures(NamedTuple):
    standing: Standing
    method: PaymentMethod | None
    instruments: list[Instrument]


def _loaded(account: Account) -> _Figures:
    """Return a customer's figures. They are read at once for all loaded customers: a page or a download's batch."""
    if account.id not in g.get("customer_figures", ()):
        ids = {account.id, *(key[1][0] for key in db.session.identity_map.keys() if key[0] is Account)}  # noqa: SIM118
        figures = standings(ids, display.today())
        g.customer_figures = {}
        query = select(Instrument).filter_by(active=True, incoming_flow=MoneyFlow.UNRESTRICTED).order_by(Instrument.id)
        for batch in batches(ids):
            for key, method in db.session.execute(select(Account.id, USUAL_METHOD).where(Account.id.in_(batch))):
                g.customer_figures[key] = _Figures(figures[key], method, [])
            for instrument in db.session.scalars(query.where(Instrument.account_id.in_(batch))):
                g.customer_figures[instrument.account_id].instruments.append(instrument)
    found: _Figures = g.customer_figures[account.id]
    return found


def standing_of(account: Account) -> Standing:
    return _loaded(account).standing


def usual_method(account: Account) -> PaymentMethod | None:
    return _loaded(account).method


def usable_instruments(account: Account) -> list[Instrument]:
    """The mandates and cards from which money can be collected."""
    return [i for i in _loaded(account).instruments if i.type is InstrumentType.ONLINE or i.mandate_reference]


def way_to_pay(account: Account) -> tuple[str, str | None]:
    """How this customer pays, and what is missing for that."""
    method = usual_method(account)
    usable = [i for i in usable_instruments(account) if account.instrument_id in (None, i.id)]
    if method is PaymentMethod.BANK_TRANSFER:
        return _("Bank transfer"), None
    if method is PaymentMethod.SEPA:
        return _("Direct debit"), None if any(i.type is InstrumentType.SEPA for i in usable) else _("No mandate")
    if cards := [i for i in usable if i.type is InstrumentType.ONLINE]:
        return max(cards, key=preference).label, None
    return _("Payment link"), None if account.email else _("No e-mail address")


def main_currency() -> str:
    if "main_currency" not in g:
        g.main_currency = db.session.scalar(select(BusinessEntity.currency).order_by(BusinessEntity.id).limit(1))
    return str(g.main_currency or "EUR")


def _main_first(amounts: Sequence[Money]) -> list[Money]:
    return sorted(amounts, key=lambda amount: amount.currency != main_currency()) if amounts[1:] else list(amounts)


def stacked(amounts: Sequence[Money]) -> Markup:
    """Amounts in several currencies, one below the other."""
    return Markup("<br>").join(display.money(*amount) for amount in _main_first(amounts))


def in_a_row(amounts: Iterable[Money]) -> str:
    return " + ".join(format_money(*amount) for amount in _main_first(list(amounts)))


def for_download(account: Account, figure: str) -> Money | str:
    """One of a customer's amounts. With several currencies it becomes a text, so that nobody adds them up."""
    standing = standing_of(account)
    currencies = {amount.currency for amount in (*standing.outstanding, *standing.in_credit, *standing.we_owe)}
    amounts: list[Money] = getattr(standing, figure)
    if len(currencies) > 1:
        return in_a_row(amounts)
    return amounts[0] if amounts else Money(0, min(currencies, default=main_currency()))


def ranked_as_of() -> datetime | None:
    if "ranked_as_of" not in g:
        g.ranked_as_of = kept_since()
    as_of: datetime | None = g.ranked_as_of
    return as_of


@dataclass(frozen=True)
class ByRank(Sorting):
    """Sorts customers by a figure. Amounts are compared in one currency, and those who have none in it come last."""

    keys: Sequence[Any] = ()
    measure: Measure = Measure.OUTSTANDING

    def parts(self, ids: Select[Any], id_column: Any, descending: bool) -> list[Select[Any]]:
        currency, is_kept = request.args.get("currency") or main_currency(), ranked_as_of() is not None
        ranks = ranking(self.measure, currency, display.today(), kept=is_kept).subquery()
        keys = (ranks.c.value, ranks.c.account_id)
        ranked = ids.join(ranks, ranks.c.account_id == id_column).order_by(
            *(k.desc() if descending else k for k in keys)
        )
        with_rank = select(ranks.c.account_id)
        has_rank = with_rank.where(ranks.c.account_id == id_column).exists() if is_kept else id_column.in_(with_rank)
        others = ids.where(~has_rank).order_by(id_column.desc() if descending else id_column)
        return [ranked, others] if descending else [others, ranked]
