"""Customers who pay by direct debit, through an EBICS access at the sandbox's bank."""

from datetime import timedelta

from stdnum import iban

from sandbox.demo.chapters.company import BILLING_DAYS, customers
from sandbox.demo.stage import ENTITY, FIRST_DAY, Stage, scene
from shared.banking.ebics import initialising
from shared.banking.ebics.jobs import fetch_statements
from shared.banking.instruments.details import BankDetails
from shared.banking.instruments.management import add_bank_details
from shared.banking.runs import run_orders
from shared.banking.sepa.orders import OrderKind
from shared.billing.importing import import_invoices
from shared.core.db import transaction
from shared.ledger.accounts import Customer, ensure_accounts
from shared.ledger.entities import find_entity
from shared.setup.bank_accesses import choose_accounts

DEBIT_ACCOUNT = "DE02120300000000202051"

# By the days since their invoice was written: whose debit comes back, and why.
_RETURNS = {BILLING_DAYS[2]: ("Muster Cycles", "AM04"), BILLING_DAYS[-2]: ("Muster Studio", "AC04")}
_DUE_AFTER, _BACK_AFTER = 14, 17


@scene(FIRST_DAY, order=20)
def connect_the_bank(stage: Stage) -> None:
    bank, entity = stage.sandbox.bank, find_entity(ENTITY)
    access = initialising.save_access(None, {"name": "Sandbox Bank", "country": "DE", **bank.access_data()})
    initialising.send_keys(access.id)
    bank.activate()
    initialising.fetch_bank_keys(access.id)
    initialising.confirm_bank_keys(access.id, *bank.published_hashes())
    initialising.fetch_contract(access.id)
    choose_accounts(access.id, [DEBIT_ACCOUNT], entity)
    stage.announcements["Sandbox bank"] = f"{bank.url}/"
    with transaction():
        debtors = (Customer(key, name, f"{key.lower()}@example.com") for key, name in customers("debit").items())
        for number, account in ensure_accounts(debtors).items():
            account.bank_account_id, digits = access.accounts[0].id, f"99999999{number[2:]:0>10}"
            sample_iban = f"DE{iban.calc_check_digits(f'DE00{digits}')}{digits}"
            mandate = BankDetails(account.name, sample_iban, None, f"SAMPLE-{number}", entity.today - timedelta(20))
            add_bank_details(account.id, entity.id, mandate)


@scene(day - 1 for day in BILLING_DAYS)
def order_the_debits(stage: Stage) -> None:
    """Make a direct debit order. The last one waits at the bank for the visitor to release it."""
    run_orders(find_entity(ENTITY).id, OrderKind.DIRECT_DEBIT)


@scene(day - _DUE_AFTER for day in BILLING_DAYS if day > _DUE_AFTER)
def collect_them(stage: Stage) -> None:
    stage.sandbox.bank.release_all()
    fetch_statements()


@scene(day - _BACK_AFTER for day in _RETURNS)
def a_debit_comes_back(stage: Stage) -> None:
    name, code = _RETURNS[stage.days_ago + _BACK_AFTER]
    clearing = stage.sandbox.bank.clearing
    clearing.send_back(next(i.end_to_end_id for i in clearing.orders[-1].items if i.name == name), code)
    fetch_statements()


def _bill(*rows: tuple[str, str, str, str]) -> None:
    entity, names = find_entity(ENTITY), customers("debit")
    lines = [
        f"{number},{key},{names[key]},{entity.today},{entity.today + timedelta(7)},{amount},SEPA,{title}"
        for number, key, amount, title in rows
    ]
    headings = "number,customer_number,customer_name,date,due_date,amount,payment_method,title"
    import_invoices("\n".join([headings, *lines]).encode(), entity)


@scene(BILLING_DAYS[3] - 5)
def pay_a_credit(stage: Stage) -> None:
    _bill(("CN-3001", "C-3001", "-86.00", "Returned beans"))
    run_orders(find_entity(ENTITY).id, OrderKind.CREDIT_TRANSFER)


@scene(0)
def leave_something_to_order(stage: Stage) -> None:
    _bill(("INV-3901", "C-3003", "249.00", "Grinder service"), ("CN-3002", "C-3004", "-45.50", "Volume discount"))
    fetch_statements()
