from decimal import Decimal

import pytest
from sqlalchemy import select

from shared.core.db import db, transaction
from shared.core.money import decimal_text
from shared.dunning.charge_kinds import Charge
from shared.dunning.plans import Way, standard_plan
from shared.dunning.records import TO_PRINT, Reminder
from shared.dunning.sending import print_letters
from shared.ledger.accounts import Customer
from tests.support.world import fresh, rows


class Office:
    """A company that reminds by letter."""

    def __init__(self, world):
        self.world, self.entity = world, world.entity
        self.on("2026-06-01")

    def on(self, day):
        self.world.clock.set(f"{day}T09:00")

    def plan(self, *charges, way=Way.LETTER, currency="EUR"):
        """Give the three steps of the standard plan these charges, such as "2.50 lump_sum interest"."""
        with transaction():
            standard_plan().currency = currency
            for step, words in zip(standard_plan().steps, map(str.split, [*charges, "", "", ""]), strict=False):
                step.way, step.lump_sum, step.interest = way, "lump_sum" in words, "interest" in words
                step.fee = next((int(Decimal(word) * 100) for word in words if word[0].isdigit()), 0)

    def invoice(self, amount, customer="B-1", name=None, locale=None, **fields):
        """An invoice that is due on Monday, 15 June 2026. Customer numbers that start with B are businesses."""
        address = {"street": "Beispielweg 1", "postal_code": "10115", "city": "Berlin"}
        email, business = f"{customer.lower()}@example.com", customer.startswith("B") or None
        details = Customer(customer, name or f"Sample {customer}", email, locale, **address, is_business=business)
        return self.world.invoice(
            amount, customer=details, due_in=14, payment_method="Bank Transfer", entity=self.entity, **fields
        )

    def approve(self, day):
        self.on(day)
        assert self.world.command("run", "reminders", "--send", "--entity", self.entity.slug).exit_code == 0
        return db.session.scalars(select(Reminder.id).where(TO_PRINT)).all()

    def remind(self, day):
        """Send the day's letters, and return them by customer number."""
        printed = print_letters(self.approve(day))
        return {fresh(reminder).account.number: pdf for reminder, pdf in printed}

    def charges(self, invoice):
        """Each charge's kind, status and present amount."""
        return [
            (charge.kind, charge.status, decimal_text(charge.entry.open_amount, "EUR"))
            for charge in rows(Charge, invoice_id=invoice.id)
        ]


@pytest.fixture
def office(world):
    return Office(world)
