"""The clerks. They read Tallyport's screens, know the truth, and act on it."""

from datetime import timedelta

from shared.banking.matching.by_hand import book_item_as_return, put_item_on_account, settle_item
from shared.banking.matching.confirming import accept_same_money
from shared.banking.statements.records import StatementItem
from shared.billing.changes.applying import apply_pending
from shared.billing.hold_operations import hold_customers, hold_invoices, release_invoices
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.billing.possible_duplicates import answer_same_money
from shared.collection.gate.old_entries import confirm_old_entries
from shared.collection.run.unknowns import record_charge, record_refund
from shared.ledger.accounts import Account
from shared.ledger.books import open_books
from shared.ledger.holds import Hold, HoldReason, lift_account_holds
from shared.ledger.payments import Payment, SameMoney
from shared.ledger.refunding import approve_refund, cancel_refund, prepare_refund
from shared.ledger.refunds import Refund
from shared.providers.configuration import find_provider
from tests.support.simulation.actor import Actor, act
from tests.support.simulation.attempts import refund_attempts
from tests.support.world import rows


class Staff(Actor):
    def invoice(self, number):
        return next(iter(rows(Invoice, number=number)), None)

    def _account_id(self, customer):
        return rows(Account, number=customer)[0].id

    def invoices_held_for(self, *reasons):
        entry_ids = {hold.entry_id for hold in rows(Hold) if hold.reason in reasons}
        return [i for i in rows(Invoice) if any(entry.id in entry_ids for entry in i.entries)] if entry_ids else []

    @act(4, "holds")
    def hold(self):
        if bill := self.pick(self.life.billing.unpaid() or self.life.billing.bills):
            number = bill.number if self.chance(0.6) else None
            until = self.random.choice((None, self.judge.today, self.judge.today + timedelta(3)))
            if self._hold(bill.customer, number, until):
                self.note("invoice held" if number else "customer held", number or bill.customer, until)
                self.judge.held(bill.customer, number, until)

    def _hold(self, customer, number, until):
        if number is None:
            hold_customers([self._account_id(customer)], HoldReason.DISPUTED, until=until)
        elif (invoice := self.invoice(number)) and invoice.status is not InvoiceStatus.CANCELED:
            hold_invoices([invoice.id], HoldReason.DISPUTED, until=until)
        else:
            return False
        return True

    def repeat_holds(self):
        for name, customer in self.judge.customers.items():
            for number, until in customer.holds.items():
                if until is None or until >= self.judge.today:
                    self._hold(name, number, until)

    @act(1, "holds")
    def release_holds(self):
        self.note("holds released")
        for customer in self.judge.customers.values():
            customer.holds.clear()
        release_invoices([i.id for i in self.invoices_held_for(HoldReason.DISPUTED)], only=HoldReason.DISPUTED)
        if held := [hold.account_id for hold in rows(Hold, entry_id=None)]:
            lift_account_holds(held, [HoldReason.DISPUTED])

    @act(1.5, "disputes")
    def collect_again(self):
        for reason in (HoldReason.CHARGEBACK, HoldReason.REFUND):
            for invoice in self.invoices_held_for(reason):
                self.note("released after money went back", invoice.number)
                self.judge.debts[invoice.number].reopened = True
                release_invoices([invoice.id], only=reason)

    @act(1, "changes")
    def apply_changes(self):
        for invoice_id in [invoice.id for invoice in rows(Invoice) if invoice.pending_change]:
            self.note("change applied by a clerk")
            apply_pending(invoice_id)

    @act(1, "old invoices")
    def confirm_old_invoices(self):
        self.note("old invoices confirmed")
        for debt in self.judge.debts.values():
            debt.awaits_confirmation = False
        confirm_old_entries(self.life.entity_id)

    @act(1.5, "bank")
    def reconcile(self):
        for item in rows(StatementItem, status="Open"):
            self._decide(item)
        for payment in rows(Payment, same_money=SameMoney.LEFT_OVER):
            self.note("asked whether it is the same money", payment.description)
            answer_same_money(payment.id, same=self._was_reported(payment))

    def _was_reported(self, payment):
        """Whether a list counted this very payment, and not cash or a transfer beside it."""
        if transfer := self.life.bank.transfers.get(payment.bank_reference):
            return any(transfer[0] in bill.paid_elsewhere for bill in self.life.billing.bills)
        return not any(bill.paid_elsewhere for bill in self.life.billing.bills if bill.number == payment.description)

    def _decide(self, item):
        bank = self.life.bank
        if self.life.payouts.is_theirs(item):
            return  # a negative payout, which the next fetch explains
        money, number = bank.transfers.get(item.bank_reference) or (bank.debit_with(item.end_to_end_id), None)
        self.note("bank item decided by a clerk", item.remittance, item.amount)
        number = number or money.number
        if item.amount < 0:
            (debit,) = (i for i in rows(StatementItem, end_to_end_id=item.end_to_end_id) if i.amount > 0)
            book_item_as_return(item.id, debit.payment_id)
            return
        bill = next(bill for bill in self.life.billing.bills if bill.number == number)
        was_reported = money in bill.paid_elsewhere or (money.kind == "debit" and not bill.paid_elsewhere)
        invoice = self.invoice(number)
        if was_reported and any("same_money" in proposal for proposal in item.proposals or ()):
            accept_same_money(item.id)
        elif unpaid := [entry.id for entry in (invoice.entries if invoice else ()) if entry.unpaid]:
            settle_item(item.id, dict.fromkeys(unpaid), learn_iban=False)
        else:
            put_item_on_account(item.id, self._account_id(money.customer), learn_iban=False)
        if money.kind == "transfer":
            self.judge.unclear_amounts.pop(number, None)
            self.judge.shown_on_statement(money)

    @act(5, "providers", "refunds")
    def refund(self):
        known = self.life.providers.money
        waiting = [refund.id for refund in rows(Refund) if refund.cancelable]
        payment = self.pick(p for p in rows(Payment) if p.refundable and p.provider_payment_id in known)
        with open_books() as books:
            for refund in books.refunds(waiting):
                self.random.choice((approve_refund, approve_refund, cancel_refund))(books, refund)
            if payment:
                payment = books.payment(payment.id)
                size = min(self.random.choice((300, 300, 20_000)), payment.refundable)
                approve_refund(books, refund := prepare_refund(books, payment, size, "Returned", reopen=size > 300))
                self.note("refund approved", payment.description, size)
                self.judge.refund_approved(known[payment.provider_payment_id], refund.reference, size)
        if payment and "snapshots" in self.features and self.chance(0.5):
            self.life.operator.take_snapshot()
        elif payment and self.chance(0.8):
            self.life.plan(self.life.jobs.payment_run, within=1)
            self.life.plan(self.life.providers.refund_ends, within=1)

    @act(1, "adyen", "faults")
    def look_at_adyen(self):
        """Adyen cannot be asked, so a person looks in its Customer Area and records what became of each call."""
        simulator, provider_id = self.world.sandbox.adyen, find_provider("adyen").id
        for payment in rows(Payment, outcome_unknown=True, provider_id=provider_id):
            made = simulator.account.payments.values()
            found = {p.result: p.id for p in made if p.request["reference"] == payment.reference}
            if "Received" not in found:
                charge_id = found.get("Authorised")
                record_charge(payment.id, charged=bool(charge_id), provider_payment_id=charge_id, reason="Looked")
                self.note("outcome recorded by a person", payment.description, bool(charge_id))
        for refund in [r for r in rows(Refund, outcome_unknown=True) if r.payment.provider_id == provider_id]:
            states = {made.state for made in refund_attempts(simulator) if made.reference == refund.reference}
            if "under way" not in states:
                record_refund(refund.id, paid="paid" in states, provider_refund_id=None, reason="Looked")

    def calm_down(self):
        self.reconcile()
        if "holds" in self.features:
            self.release_holds()
        if "old invoices" in self.features:
            self.confirm_old_invoices()
