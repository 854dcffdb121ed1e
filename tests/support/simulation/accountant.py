"""The accountant, who closes each month on its last evening and later looks whether it has stayed as it was."""

from collections import Counter
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import func, select

from shared.accounting.check import unreported_movements
from shared.accounting.handing_over import content_of, make_hand_over
from shared.accounting.journal import update_journal
from shared.accounting.open_items import open_items
from shared.accounting.postings import Posting
from shared.accounting.records import HandOver, closed_until
from shared.accounting.settings import save_settings
from shared.core.db import db
from shared.core.pause import current_pauses
from shared.ledger.entries import Entry
from shared.ledger.payments import MOVED, Payment
from shared.providers.configuration import find_provider
from tests.support.simulation.actor import Actor, act
from tests.support.world import fresh, rows

_BERLIN = ZoneInfo("Europe/Berlin")


class Accountant(Actor):
    def __init__(self, life):
        super().__init__(life)
        self._closed = {}  # by the time of its hand-over: a month's figures

    @act(2, "accounting")
    def journal_follows(self):
        self.note("journal updated")
        with self.life.mortal(4):
            update_journal()

    def last_evening(self):
        """When the month ends next."""
        soon = (self.world.clock.moment + timedelta(minutes=10)).astimezone(_BERLIN).date()
        next_month = (soon.replace(day=28) + timedelta(4)).replace(day=1)
        return datetime.combine(next_month, time(), _BERLIN) - timedelta(minutes=5)

    def close_month(self):
        self.note("month closed")
        self.compare()
        today = self.judge.today
        if today > closed_until().get(self.life.entity_id, date.min):
            save_settings(self.life.entity_id, {"hand_over_invoices": True, "default_tax_rate": 19})
            with self.life.mortal(8):
                make_hand_over(self.life.entity_id, today)
        for hand_over in rows(HandOver):
            self._closed.setdefault(hand_over.created_at, self._figures(hand_over))

    def compare(self, *, all_has_ended=False):
        can_fetch = not current_pauses()
        if can_fetch:
            self.life.payouts.catch_up()
        update_journal()
        count = len(rows(Posting))
        update_journal(reread=True)
        if len(rows(Posting)) != count:
            self.judge.find("the journal differs", "it had missed a change")
        # A clock that was ahead has left postings in the future.
        day = date.max if "clocks" in self.features else self.judge.today
        figures = {"ledger": self._owed(), "journal": self._balances(day), "open items": self._open_items(day)}
        if not figures["ledger"] == figures["journal"] == figures["open items"]:
            self.judge.find("the journal differs", f"on {day}: {figures}")
        for kind in self.life.payouts.funds if can_fetch else ():
            provider_id = find_provider(kind).id
            clearing = -sum(
                p.amount for p in rows(Posting, provider_id=provider_id, counter="clearing") if p.date <= day
            )
            ahead = 0 if all_has_ended else unreported_movements()[provider_id, "EUR"]
            self.note("clearing compared" if not ahead else "clearing compared, with movements to be reported")
            if clearing - ahead != (held := self.life.payouts.held(kind)):
                self.judge.find("the journal differs", f"{kind} holds {held}, and its clearing account {clearing}")
        for hand_over in rows(HandOver):
            if self._closed.get(hand_over.created_at, figures := self._figures(hand_over)) != figures:
                self.judge.find("a closed month changed", hand_over.last_day)

    def _owed(self):
        owed = Counter()
        for entry in rows(Entry):
            owed[entry.account_id] += entry.sign * entry.unpaid
        for payment in rows(Payment):
            if payment.status in MOVED and payment.account_id:
                owed[payment.account_id] += payment.available_amount + (0 if payment.origin_id else payment.uncovered)
        return {key: amount for key, amount in owed.items() if amount}

    def _balances(self, day):
        return self._by_customer(Posting.account_id, Posting.receivable, Posting.date <= day)

    def _open_items(self, day):
        items = open_items(day).c
        return self._by_customer(items.account_id, items.open_amount)

    def _by_customer(self, customer, amount, *conditions):
        sums = select(customer, func.sum(amount)).where(*conditions).group_by(customer)
        return {key: total for key, total in fresh(db.session).execute(sums) if total}

    def _figures(self, hand_over):
        day = hand_over.last_day
        postings = db.session.execute(select(Posting.__table__).where(Posting.date <= day).order_by(Posting.id)).all()
        return postings, self._open_items(day), [content_of(file) for file in hand_over.files]
