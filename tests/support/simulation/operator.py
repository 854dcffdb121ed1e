"""The operator, who restores backups, puts snapshots back, makes copies, swaps keys and sets the clock wrongly.

Afterwards the operator does what docs/restoring.md says.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from sandbox.simulators.base import new_id
from shared.banking.sepa.cancellation import cancel_order, issued_lines
from shared.banking.sepa.orders import Order, OrderLine
from shared.billing.hold_operations import release_invoices
from shared.core import last_use
from shared.core.errors import Conflict
from shared.core.pause import is_paused, pause, pause_as_restored
from shared.ledger.holds import HoldReason
from shared.providers.configuration import save_provider
from shared.setup import resuming
from tests.support import operator
from tests.support.simulation.actor import Actor, act
from tests.support.world import fresh, rows

_KEY_NAMES = {"stripe": ("secret_key", "sk_test"), "mollie": ("api_key", "test"), "adyen": ("api_key", "AQE")}


@dataclass
class _Saved:
    """A backup or a snapshot, and how far the rest of the world had come when it was made."""

    file: Path
    is_snapshot: bool
    made_at: datetime
    lists: int
    bank_files: int
    orders: int
    webhooks: int
    restrictions: int
    must_hold: bool  # it was made before the resume that followed an earlier restore


class Operator(Actor):
    def __init__(self, life, folder):
        super().__init__(life)
        self.hands = operator.Operator(self.world, folder)
        self.has_put_books_back = False
        self._saved, self._must_hold, self._new_keys = None, False, set()

    def sees_a_pause(self):
        fresh(None)
        return is_paused()

    @act(5, "restores")
    def back_up(self):
        self._save(is_snapshot=False)

    @act(5, "snapshots")
    def take_snapshot(self):
        self._save(is_snapshot=True)

    def _save(self, *, is_snapshot):
        if self._saved:
            return
        life, file = self.life, self.hands.snapshot() if is_snapshot else self.hands.backup()
        so_far = life.billing.lists, life.bank.files, life.bank.clearing.orders, life.providers.accepted
        counts = *map(len, so_far), self.judge.restrictions
        self._saved = _Saved(file, is_snapshot, self.world.clock(), *counts, self._must_hold)
        self.note("snapshot taken" if is_snapshot else "backup made")
        life.plan(life.jobs.collect, within=1)
        life.plan(self._put_back, within=4)

    def _put_back(self):
        life, saved, self._saved = self.life, self._saved, None
        self.hands.put_back(saved.file) if saved.is_snapshot else self.hands.restore(saved.file)
        self.has_put_books_back = True
        life.restart()
        life.buyers.books_put_back()
        life.own_page.books_put_back()
        self.judge.books_put_back([*life.providers.under_way_at_adyen(), *life.bank.all_debits()])
        if not saved.is_snapshot:
            self.note("backup restored")
        elif is_unnoticeable := self.features & {"adyen", "direct debits", "ebics"}:
            self.note("snapshot put back and paused", *sorted(is_unnoticeable))
            pause_as_restored(saved.made_at)
        else:
            self.note("snapshot put back in silence")
            if self.judge.paused:
                pause()
            self._enter_again(saved)
            life.plan(life.jobs.collect, within=1)
            return
        self.judge.paused = True
        files_went_out = not life.bank.access_id and len(life.bank.clearing.orders) > saved.orders
        self._must_hold |= saved.must_hold or files_went_out or "adyen" in self.features
        if self.chance(0.4):
            with suppress(Conflict):  # it is refused during the pause, and the operator goes on
                life.jobs.collect()
        self._enter_again(saved)
        life.plan(self.resume, within=2)

    def _enter_again(self, saved):
        life = self.life
        self._enter_new_keys()
        # New invoices alone can wait for the next list: a payment that is found for one then waits for it.
        if self.judge.restrictions > saved.restrictions or self._must_hold or life.bank.access_id or self.chance(0.5):
            for content, complete in life.billing.lists[saved.lists :]:
                life.billing.load(content, update=True, complete=complete)
        for content in life.bank.files[saved.bank_files :]:
            life.bank.load(content)
        life.staff.repeat_holds()
        if "adyen" in self.features:
            # This stands for comparing with Adyen's own list, and recording what is missing.
            self.world.sandbox.adyen.webhooks[:0] = life.providers.accepted[saved.webhooks :]
            life.providers.deliver("adyen")

    @act(1)
    def resume(self):
        if not self.sees_a_pause():
            return
        if not (self.judge.paused or self.has_put_books_back):
            self.judge.find("paused without a cause", self.hands.reasons())
        self.note("resuming", *self.hands.reasons())
        with suppress(Conflict), self.life.mortal(60):
            resuming.resume(hold=self._must_hold)
        if not self.sees_a_pause():
            self.note("resumed with holds" if self._must_hold else "resumed")
            self.judge.paused = self._must_hold = False
            if self.has_put_books_back and "bank" in self.features:
                self.life.staff.reconcile()
            self.life.plan(self.life.jobs.collect, within=1)

    @act(3, "pauses")
    def pause_by_hand(self):
        self.note("paused by hand")
        pause()
        self.judge.paused = True
        self.life.plan(self.resume, within=3)

    @act(3, "copies", "sqlite", "connected")
    def start_a_copy(self):
        """A copy collects under another address or on another machine. Its books are thrown away afterwards."""
        original, was_paused, self.judge.paused = self.hands.snapshot(), self.judge.paused, True
        with self.life.monkeypatch.context() as copy:
            if self.chance(0.5):
                self.note("copy under another address")
                elsewhere = replace(self.world.settings, base_url="https://test.example")
                copy.setitem(self.world.app.extensions, "tallyport.settings", elsewhere)
            else:
                self.note("copy on another machine")
                copy.setattr(last_use, "_machine_id", lambda: "another machine")
            with suppress(Conflict):
                self.life.jobs.collect()
        self.hands.put_back(original)
        self.judge.paused = was_paused

    @act(2, "clocks")
    def clock_drifts(self):
        self.world.clock.error = timedelta(hours=self.random.choice((2, 2, -2, 0)))
        self.note("clock is hours off", self.world.clock.error)

    @act(2, "clocks")
    def clock_jumps(self):
        self.note("clock is years ahead")
        self.life.jobs.switch_on_schedules()
        error, self.world.clock.error = self.world.clock.error, timedelta(days=4 * 365)
        try:
            self.life.jobs.let_the_schedules_fire()
        finally:
            self.world.clock.error = error
        self.judge.paused |= self.sees_a_pause()
        self.life.plan(self.resume, within=2)

    @act(3, "providers", "keys")
    def enter_another_accounts_key(self):
        """If Tallyport takes the key, the operator believes that all is well."""
        if kind := self.pick(kind for kind in self.life.providers.simulators if kind != "adyen"):
            self.note("key of another account", kind)
            other = self.life.another_sandbox().simulators[kind]
            other.retry_after, other.choose_fault = 0, lambda method, path: self.life.fault(0.12)
            values = other.configuration()
            values.pop("webhook_secret", None)
            with suppress(Conflict):
                save_provider(kind, kind, values)
                self.note("wrong key accepted")

    @act(2, "providers", "keys")
    def roll_key(self):
        """The old key stops working, and a run may come before the new one is entered."""
        kind = self.pick(self.life.providers.simulators)
        self.note("key rolled", kind)
        name, prefix = _KEY_NAMES[kind]
        setattr(self.life.providers.simulators[kind], name, new_id(prefix))
        self._new_keys.add(kind)
        try:
            if self.chance(0.5):
                self.life.jobs.payment_run()
        finally:
            self._enter_new_keys()

    def _enter_new_keys(self):
        with self.life.calm():
            for kind in sorted(self._new_keys):
                save_provider(kind, kind, self.life.providers.simulators[kind].configuration())

    def release_what_was_held(self):
        """Every debit has been booked by now. Orders that the bank never got are canceled."""
        if self.has_put_books_back:
            for content in (content for content in self.life.bank.files if b"pain.002" in content):
                self.life.bank.load(content)
        at_bank = {order.message_id for order in self.life.bank.clearing.orders}
        for order in rows(Order):
            if order.message_id not in at_bank and issued_lines(OrderLine.order_id == order.id):
                self.note("order canceled", order.status)
                cancel_order(order.id, "It never reached the bank", bank_will_not_execute=True)
        if held := self.life.staff.invoices_held_for(HoldReason.MAY_BE_COLLECTED):
            release_invoices([invoice.id for invoice in held], only=HoldReason.MAY_BE_COLLECTED)
