"""Storing what a provider says about its balance. Whatever is stored twice, in any order, counts once."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import func, select, update

from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively, get, insert_rows, transaction, update_rows
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.entities import BusinessEntity, all_entities
from shared.payouts.overview import feed_of
from shared.payouts.records import PAYOUTS_LOCK, BalanceFeed, BalanceLine, LineStatus, Payout
from shared.providers.balances import PART, BalancePage, Contents, LineKind, LineReport, PayoutReport, PayoutStatus
from shared.providers.configuration import Provider
from shared.providers.wire import one_line

REPORTED = Action("payout.reported", N_("%(name)s reported a payout of %(amount)s"))
PAID = Action("payout.paid", N_("The provider reports it as paid"))
FAILED = Action("payout.failed", N_("The payout failed"))

FAILED_TASK = TaskKind(
    "payout_failed",
    N_("A payout failed"),
    N_("The payout of %(amount)s by “%(name)s” failed. Check the bank details at the provider. %(cause)s"),
    N_("Review the payout"),
    dismissible=True,
)
MISSING_REPORTS = TaskKind(
    "payout_reports_missing",
    N_("A provider's reports are missing"),
    N_("The reports of “%(name)s” lack these batches: %(numbers)s. Have the provider make them, or upload them."),
    N_("Check the provider"),
    dismissible=True,
)
_GAPS_NAMED = 10
_PARTS = {
    LineKind.PAYMENT: "gross",
    LineKind.PAYMENT_RETURN: "gross",
    LineKind.REFUND: "refunds",
    LineKind.REFUND_RETURN: "refunds",
    LineKind.CHARGEBACK: "chargebacks",
    LineKind.CHARGEBACK_RETURN: "chargebacks",
}


@dataclass
class Stored:
    lines: int = 0
    known_lines: int = 0
    payouts: int = 0

    def add(self, other: "Stored") -> None:
        self.lines += other.lines
        self.known_lines += other.known_lines
        self.payouts += other.payouts


def of_the_same_kind(provider: Provider) -> list[int]:
    """Return the ids of the providers that may be one account with this one, and so report the same lines."""
    return list(db.session.scalars(select(Provider.id).filter_by(kind=provider.kind)))


def locked_feed(provider_id: int) -> BalanceFeed:
    exclusively(PAYOUTS_LOCK)
    if (feed := feed_of(provider_id)) is None:
        db.session.add(feed := BalanceFeed(provider_id=provider_id, failures=0))
    return feed


def store(provider_id: int, page: BalancePage) -> Stored:
    with transaction():
        feed, store = locked_feed(provider_id), _Store(get(Provider, provider_id))
        stored = Stored(payouts=sum(map(store.payout, page.payouts)))
        stored.lines = store.lines(page.lines)
        stored.known_lines = len(page.lines) - stored.lines
        for contents in page.contents:
            store.contents(contents)
        store.fail_returned(
            [*(p.id for p in page.payouts), *(line.source_id for line in page.lines if _is_return(line))]
        )
        if page.bookmark:
            feed.bookmark = {**(feed.bookmark or {}), **page.bookmark}
        if page.held is not None:
            feed.held = {money.currency: money.minor for money in page.held}
        if page.reports:
            feed.reports = sorted({*(feed.reports or ()), *page.reports})
        return stored


def missing_reports(feed: BalanceFeed | None) -> str:
    """Name the gaps among the numbers of a provider's reports, such as "4, 7–9"."""
    numbers = (feed.reports if feed else None) or []
    gaps = [(low + 1, high - 1) for low, high in pairwise(numbers) if high - low > 1]
    return ", ".join(str(first) if first == last else f"{first}–{last}" for first, last in gaps[-_GAPS_NAMED:])


def note_missing_reports(provider_id: int, before: str) -> None:
    """Raise the task about missing reports anew only if the gaps differ from `before`, so a dismissal lasts."""
    with transaction():
        if (missing := missing_reports(feed_of(provider_id))) != before:
            MISSING_REPORTS.close(provider := get(Provider, provider_id))
            if missing:
                MISSING_REPORTS.open(provider, name=provider.name, numbers=missing)


def _is_return(line: LineReport) -> bool:
    return line.kind is LineKind.PAYOUT_RETURN


def _short(text: str | None) -> str | None:
    return one_line(text or "", 255) or None


class _Store:
    def __init__(self, provider: Provider) -> None:
        self.provider, self.same_kind = provider, of_the_same_kind(provider)
        first = provider.entity_ids[0] if provider.entity_ids else min(entity.id for entity in all_entities())
        self.entity = get(BusinessEntity, first)
        self.ours = BalanceLine.provider_id.in_(self.same_kind)

    def _day(self, moment: datetime) -> date:
        return moment.astimezone(ZoneInfo(self.entity.timezone)).date()

    def _payout(self, external_id: str) -> Payout | None:
        named = select(Payout).filter_by(external_id=external_id)
        return db.session.scalar(named.where(Payout.provider_id.in_(self.same_kind)))

    def lines(self, reports: Sequence[LineReport]) -> int:
        count, now = 0, clock.now()
        for batch in batches({report.id: report for report in reports}.values()):
            named = BalanceLine.external_id.in_([report.id for report in batch])
            known = set(db.session.scalars(select(BalanceLine.external_id).where(named, self.ours)))
            rows = [self._row(report, now) for report in batch if report.id not in known]
            insert_rows(BalanceLine, rows)
            count += len(rows)
        return count

    def _row(self, report: LineReport, now: datetime) -> dict[str, Any]:
        return {
            "provider_id": self.provider.id,
            "entity_id": self.entity.id,
            "external_id": report.id,
            "kind": report.kind,
            "type": report.type,
            "occurred_at": report.at,
            "date": self._day(report.at),
            "currency": report.currency,
            "gross": report.gross,
            "fee": report.fee,
            "net": report.gross - report.fee,
            "original_amount": report.original.minor if report.original else None,
            "original_currency": report.original.currency if report.original else None,
            "provider_payment_id": report.payment_id,
            "source_id": report.source_id,
            "reference": _short(report.reference),
            "description": _short(report.description),
            "status": LineStatus.NEW,
            "by_hand": False,
            "created_at": now,
            "updated_at": now,
        }

    def payout(self, report: PayoutReport) -> bool:
        """Store a payout, or its new state. Returns whether it is new."""
        payout = known = self._payout(report.id)
        if payout is None:
            owner = {"provider_id": self.provider.id, "entity_id": self.entity.id, "external_id": report.id}
            payout = Payout(**owner, date=self._day(report.at), currency=report.currency, amount=report.amount)
            payout.status, payout.itemised = PayoutStatus.PENDING, report.itemised
            db.session.add(payout)
            REPORTED.record(payout, name=self.provider.name, amount=payout.money)
        payout.reference = _short(report.reference) or payout.reference
        payout.arrives_on, payout.failure = report.arrives_on or payout.arrives_on, report.failure or payout.failure
        if report.status is PayoutStatus.FAILED:
            self._fail(payout)
        elif report.status is PayoutStatus.PAID and payout.status is PayoutStatus.PENDING:
            payout.status = PayoutStatus.PAID
            PAID.record(payout)
        return known is None

    def fail_returned(self, external_ids: Sequence[str | None]) -> None:
        """Mark as failed those of the payouts whose money is back on the balance."""
        for batch in batches(filter(None, external_ids)):
            returned = select(BalanceLine.source_id).filter_by(kind=LineKind.PAYOUT_RETURN)
            for external_id in db.session.scalars(returned.where(self.ours, BalanceLine.source_id.in_(batch))).all():
                if payout := self._payout(external_id or ""):
                    self._fail(payout)

    def _fail(self, payout: Payout) -> None:
        if payout.status is not PayoutStatus.FAILED:
            # A clerk's explanation is dropped, because it was given before the payout failed.
            payout.status, payout.explanation = PayoutStatus.FAILED, None
            FAILED.record(payout, payout.failure)
            FAILED_TASK.open(payout, amount=payout.money, name=self.provider.name, cause=payout.failure or "")

    def contents(self, contents: Contents) -> None:
        if (payout := self._payout(contents.payout_id)) is None:
            return
        unpaid = (self.ours, BalanceLine.payout_id.is_(None))
        if contents.payments is None:
            for batch in batches(contents.line_ids):
                paid_out = update(BalanceLine).where(*unpaid, BalanceLine.external_id.in_(batch))
                db.session.execute(paid_out.values(payout_id=payout.id).execution_options(synchronize_session=False))
        elif not self._sweep(payout, contents):
            return
        parts = dict.fromkeys(("gross", "refunds", "chargebacks", "fees", "other"), 0)
        sums = select(BalanceLine.kind, func.sum(BalanceLine.gross), func.sum(BalanceLine.fee))
        for kind, gross, fee in db.session.execute(sums.filter_by(payout_id=payout.id).group_by(BalanceLine.kind)):
            parts[_PARTS.get(kind, "other")] += int(gross)
            parts["fees"] -= int(fee)
        for name, amount in parts.items():
            setattr(payout, name, amount)
        payout.lines_net = sum(parts.values())

    def _sweep(self, payout: Payout, contents: Contents) -> bool:
        """Give a payout the named payments and all other earlier lines. Returns False if its own line is not there."""
        line, payments, now = BalanceLine, contents.payments or {}, clock.now()
        own = select(line.id).filter_by(kind=LineKind.PAYOUT, source_id=payout.external_id).where(self.ours)
        if (own_id := db.session.scalar(own)) is None:
            return False
        earlier = select(line.id, line.external_id, line.kind, line.provider_payment_id, line.status).where(
            self.ours, line.payout_id.is_(None), line.id < own_id, line.currency == payout.currency
        )
        rows = db.session.execute(earlier.where(line.kind != LineKind.PAYOUT)).all()
        # A payment that failed is in no settlement, and leaves only its fees behind.
        settled = {*payments, *(row.provider_payment_id for row in rows if row.kind is LineKind.PAYMENT_RETURN)}
        waiting = {r.external_id for r in rows if r.kind is LineKind.PAYMENT and r.provider_payment_id not in settled}
        taken = [row for row in rows if row.external_id.partition(PART)[0] not in waiting]
        update_rows(line, [{"id": row.id, "payout_id": payout.id, "updated_at": now} for row in taken])
        # Only now is the reference known, which shows whether a payment that the books lack is ours after all.
        unknown = (row for row in taken if row.status in (LineStatus.NEW, LineStatus.FOREIGN))
        named = [row for row in unknown if payments.get(row.provider_payment_id)]
        news = {"status": LineStatus.NEW, "updated_at": now}
        update_rows(line, [{"id": row.id, "reference": payments[row.provider_payment_id], **news} for row in named])
        return True
