"""Customers who pay by transfer, each with habits of their own, and the statements that show it."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from sqlalchemy import select

from sandbox.demo.chapters.company import BILLING_DAYS, customers
from sandbox.demo.stage import ENTITY, Stage, scene
from sandbox.transfers import Transfer, camt, sample_iban
from shared.banking.statements.importing import import_statements
from shared.banking.statements.records import Statement
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.core.db import db
from shared.core.money import decimal_text
from shared.ledger.accounts import Account
from shared.ledger.entities import find_entity

_ACCOUNT = "DE89370400440532013000"
_STATEMENT_DAYS = [day - later for day in BILLING_DAYS for later in (9, 16, 24) if day > later] + [0]


def _open_invoices(number: str) -> Sequence[Invoice]:
    query = select(Invoice).join(Invoice.account).where(Account.number == number, Invoice.status == InvoiceStatus.OPEN)
    return db.session.scalars(query.order_by(Invoice.id)).all()


def _transfer(invoices: Sequence[Invoice], text: str | list[str], size: int | None = None) -> Transfer:
    account = invoices[0].account
    amount = decimal_text(size or sum(invoice.outstanding for invoice in invoices), "EUR")
    return Transfer(amount, text, account.name.upper(), sample_iban(int(account.number[2:])))


def _usual_payments(stage: Stage) -> Iterator[Transfer]:
    for habit, customer in enumerate(customers("transfer")):
        invoices = [invoice for invoice in _open_invoices(customer) if invoice.date < invoice.entity.today]
        if not invoices or stage.random.random() < 0.35:
            continue
        first, number = invoices[0], invoices[0].number
        if habit == 0 and len(invoices) > 1:
            yield _transfer(invoices, f"Invoices {number}, {', '.join(i.number[-3:] for i in invoices[1:])}")
        elif habit == 1:
            yield _transfer([first], f"Customer no. {customer}")
        elif habit == 2 and first.outstanding == first.amount:
            yield _transfer([first], f"{number} first half", first.amount // 2)
        elif habit:
            spellings: list[str | list[str]] = [
                f"invoice {number.lower().replace('-', ' ')}",
                f"Rechnung{number}Danke",
                [f"Coffee beans as per invoice {number[:6]}", number[6:]],
                number,
            ]
            yield _transfer([first], spellings[habit % len(spellings)])


def _hard_cases() -> Iterator[Transfer]:
    """Yield the transfers that are left for the visitor on the reconciliation screen."""
    latest = [invoices[-1] for customer in customers("transfer") if (invoices := _open_invoices(customer))]
    mistyping, victim, paid_for, vague = latest[:4]
    yield _transfer([mistyping], f"Invoice {victim.number}")
    yield Transfer(decimal_text(paid_for.outstanding, "EUR"), "Coffee", "Example Holding AG", sample_iban(9001))
    yield _transfer([vague], "On account, rest follows", 100_00)
    for invoice in latest[4:5]:
        yield _transfer([invoice], f"{invoice.number} less 2% discount", round(invoice.outstanding * 0.98))
    # Money going out that answers nothing of ours shows only on the statement.
    yield Transfer("-45.90", "Parcel labels", "Sample Post", sample_iban(9002))


@scene(_STATEMENT_DAYS, order=60)
def import_statement(stage: Stage) -> None:
    transfers = list(_usual_payments(stage) if stage.days_ago else _hard_cases())
    if stage.days_ago % 30 == _STATEMENT_DAYS[2] % 30:
        transfers.append(Transfer("-12.90", "Account fee", "Sandbox Bank"))
    for place, transfer in enumerate(transfers):
        transfer.reference = f"SAMPLE{stage.days_ago:03}{place:02}"
    own = select(Statement.closing_balance).join(Statement.bank_account).filter_by(iban=_ACCOUNT)
    opening = Decimal(db.session.scalar(own.order_by(Statement.id.desc()).limit(1)) or 12_500_00).scaleb(-2)
    today = find_entity(ENTITY).today
    content = camt(_ACCOUNT, today, transfers, opening=str(opening), statement_id=f"SAMPLE-{today}")
    import_statements(content, f"sample-{today}.xml")
