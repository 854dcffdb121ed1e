"""The sample company, its customers and its monthly invoices."""

import secrets
from datetime import timedelta

from sandbox.demo.stage import ENTITY, FIRST_DAY, Stage, scene
from shared.access.first_start import CHECKLIST_HIDDEN
from shared.access.users import Role, add_user
from shared.billing.importing import import_invoices
from shared.ledger.entities import find_entity
from shared.providers.configuration import save_provider
from shared.setup.entities import save_bank_account, save_entity

_TRADES = ("Bakery", "Cycles", "Dental Lab", "Florist", "Joinery", "Print Shop", "Studio", "Vineyard")

# Customers by how they pay, each group with its own range of numbers: C-1001 pays by link, C-2001 by saved card.
GROUPS = {
    "link": ("Online Payment", 1),
    "card": ("Online Payment", 2),
    "debit": ("SEPA", 3),
    "transfer": ("Bank Transfer", 4),
}
_PREFIXES = {"link": "Sample", "card": "Example", "debit": "Muster", "transfer": "Demo"}


def customers(group: str) -> dict[str, str]:
    """Return the names of a group's customers, by customer number."""
    return {f"C-{GROUPS[group][1]}{index:03}": f"{_PREFIXES[group]} {trade}" for index, trade in enumerate(_TRADES, 1)}


@scene(FIRST_DAY, order=0)
def found_the_company(stage: Stage) -> None:
    address = {"street": "Musterstraße 1", "postal_code": "10115", "city": "Berlin", "email": "billing@example.com"}
    values = {"company": "Sample Coffee Roasters GmbH", "country": "DE", "creditor_id": "DE98ZZZ09999999999", **address}
    entity = save_entity(ENTITY, values)
    save_bank_account(entity, "DE89370400440532013000", {"bic": "COBADEFFXXX", "bank_name": "Sandbox Bank"})
    stripe = stage.sandbox.stripe
    stripe.webhook_url = save_provider("stripe", "stripe", stripe.configuration()).webhook_url
    CHECKLIST_HIDDEN.set(True)
    password = secrets.token_urlsafe(12)
    add_user("admin@example.com", password, Role.ADMIN, "Sample administrator")
    add_user("clerk@example.com", password, Role.CLERK, "Sample clerk")
    stage.announcements |= {"Login": "admin@example.com", "Password": password}


# Invoices go out every 30 days, and are due 14 days later.
BILLING_DAYS = range(FIRST_DAY - 1, 0, -30)


def _joins(number: str) -> int:
    return (0, 1, 3, 4, 5, 5, 5, 2)[int(number[-1]) - 1]


@scene(BILLING_DAYS, order=10)
def send_invoices(stage: Stage) -> None:
    entity = find_entity(ENTITY)
    today, rows = entity.today, ["number,customer_number,customer_name,date,due_date,amount,email,payment_method,title"]
    everyone = [(number, name, GROUPS[group][0]) for group in GROUPS for number, name in customers(group).items()]
    month = BILLING_DAYS.index(stage.days_ago)
    # The online business is young: it wins a customer or two each month.
    billed = [customer for customer in everyone if customer[2] != "Online Payment" or _joins(customer[0]) <= month]
    for count, (number, name, method) in enumerate(billed, 1001 + month * len(everyone)):
        amount, email = stage.random.randrange(4_000, 190_000, 10) / 100, f"{number.lower()}@example.com"
        rows.append(
            f"INV-{count},{number},{name},{today},{today + timedelta(14)},{amount:.2f},{email},{method},"
            f"Coffee for {today:%B}"
        )
    import_invoices("\n".join(rows).encode(), entity)
