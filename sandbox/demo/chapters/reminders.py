"""Customers who pay late: letters with fees and interest, promises, a last step, and today's drafts to review."""

from datetime import timedelta

from sqlalchemy import select

from sandbox.demo.stage import ENTITY, Stage, scene
from shared.billing.intake import NewInvoice, add_invoices
from shared.billing.notes import add_note
from shared.core.db import db
from shared.dunning.assessing import Assessor
from shared.dunning.drafting import draft
from shared.dunning.plan_editing import StepTerms, choose_for_customers, save_plan
from shared.dunning.plans import Tone, Way
from shared.dunning.promises import record_promise
from shared.dunning.records import TO_REVIEW, Reminder
from shared.dunning.running import run_reminders
from shared.dunning.sending import approve, print_letters
from shared.ledger.accounts import Customer, PaymentMethod, find_account
from shared.ledger.books import open_books
from shared.ledger.entities import find_entity
from shared.ledger.entries import Entry

_SILENT = Customer("C-7001", "Muster Kantine GmbH", None, "de", "Beispielweg 7", "20095", "Hamburg", "DE", None, True)
_PROMISING = Customer("C-7002", "Sample Kawiarnia Łódź", None, "en", "ul. Próbna 3", "90-001", "Łódź", "PL", None, True)
_BY_POST = Customer("C-7003", "Exemple Salon de thé", None, "fr", "3 rue de l'Exemple", "67000", "Strasbourg", "FR")
_UNREACHABLE = Customer("C-7004", "Sample Market Stall")
_WILL_PAY = Customer("C-7005", "Sample Guest House", "c-7005@example.com")
# By the day on which it is written: each invoice's customer and amount. It is due 14 days later.
_INVOICES = {
    80: [(_SILENT, 1_284_00)],
    44: [(_PROMISING, 2_310_50)],
    26: [(_BY_POST, 186_40), (_UNREACHABLE, 64_90), (_WILL_PAY, 412_00)],
}


@scene(_INVOICES)
def bill_late_payers(stage: Stage) -> None:
    entity = find_entity(ENTITY)
    invoices = [
        NewInvoice(
            number=f"INV-{customer.number[2:]}",
            customer=customer,
            amount=amount,
            currency="EUR",
            date=entity.today,
            due_date=entity.today + timedelta(14),
            payment_method=PaymentMethod.BANK_TRANSFER,
        )
        for customer, amount in _INVOICES[stage.days_ago]
    ]
    add_invoices(entity, invoices)


@scene(44, order=55)
def choose_a_firmer_plan(stage: Stage) -> None:
    steps = [
        StepTerms(7, Tone.FRIENDLY, Way.LETTER, 10),
        StepTerms(21, Tone.SECOND, Way.LETTER, 10, interest=True),
        StepTerms(35, Tone.FINAL, Way.LETTER, 10, lump_sum=True, interest=True),
    ]
    plan = save_plan(None, "Businesses, by letter", "EUR", steps)
    choose_for_customers([find_account(customer.number).id for customer in (_SILENT, _PROMISING)], plan.id)


@scene([43, 31, 19], order=70)
def post_letters(stage: Stage) -> None:
    with open_books() as books:
        owners = [find_account(customer.number).id for customer in (_SILENT, _PROMISING)]
        ids = list(draft(books, Assessor(find_entity(ENTITY)), owners).ids.values())
    approve(ids)
    print_letters(ids)


def _promise(customer: Customer, days: int, note: str) -> None:
    account = find_account(customer.number)
    entry_ids = db.session.scalars(select(Entry.id).filter_by(account_id=account.id)).all()
    record_promise(entry_ids, find_entity(ENTITY).today + timedelta(days), note=note)


@scene(12)
def take_a_promise_that_is_broken(stage: Stage) -> None:
    _promise(_PROMISING, 7, "Sample note: after their next market day")
    add_note(find_account(_PROMISING.number).id, "Sample note: ask for the owner, who is in before noon.")


@scene(0, order=70)
def draft_todays_reminders(stage: Stage) -> None:
    _promise(_WILL_PAY, 6, "Sample note: with their next payment run")
    run_reminders(find_entity(ENTITY).id)
    owners = [find_account(customer.number).id for customer in (_BY_POST, _UNREACHABLE)]
    approve(db.session.scalars(select(Reminder.id).where(TO_REVIEW, Reminder.account_id.in_(owners))).all())
