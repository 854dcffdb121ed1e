"""Run by release 1.0.0's own code, in a copy of its tree: leaves an installation with every kind of work under way.

Standard input names the sandbox's accounts and tokens. Standard output gets what the buyers and the bank were given.
"""

import json
import sys
from types import SimpleNamespace

from shared.banking.sepa.handing_out import download_order
from shared.billing.mailing import mail_invoices
from shared.collection.run.running import run_payments
from shared.collection.run.unknowns import record_charge
from shared.core.installation import install
from shared.ledger.books import open_books
from shared.ledger.instruments import deactivate
from shared.setup.entities import save_entity
from tests.support.banking import approved_refund, make_order, with_mandate
from tests.support.running import payments_of
from tests.support.world import Client, World
from wsgi import create_app


def simulator(configuration, tokens):
    return SimpleNamespace(
        configuration=lambda: configuration, saved_token=lambda method, _decline: tokens[method].pop()
    )


given = json.load(sys.stdin)
with create_app(installed=False).app_context():
    install()
app = create_app()
app.test_client_class = Client
with app.app_context():
    world = World(app, SimpleNamespace(simulators={kind: simulator(*facts) for kind, facts in given.items()}), None)
    save_entity("acme", {"email": "billing@example.com"})
    stripe, mollie, adyen = (world.provider(kind, settle_when_pending=False) for kind in ("stripe", "mollie", "adyen"))

    def charged(number, provider, method="card"):
        invoice = world.invoice(number=number, customer=number)
        world.token(invoice.account, provider, method)
        run_payments(world.entity.id)
        return payments_of(invoice)[0]

    slow = charged("SLOW", stripe, "sepa_debit")
    charged("UNKNOWN", mollie)  # the sandbox drops this answer
    record_charge(
        charged("RECORDED", adyen).id, charged=True, provider_payment_id="PSP1", reason="Seen"
    )  # the sandbox drops this answer too
    refunded, to_refund = charged("REFUNDED", stripe), charged("TO-REFUND", stripe)
    refund = approved_refund(refunded, 3000)
    run_payments(world.entity.id)
    approved_refund(to_refund, 2000)

    _invoice, stopped = with_mandate(world, customer="STOPPED", due_in=60)
    with open_books():
        deactivate(stopped, "The bank account is blocked")
    with_mandate(world, customer="DEBIT")
    order = download_order(make_order(world).id)
    waiting = world.invoice(number="MAILED", customer="MAILED", due_in=30)
    mail_invoices([waiting.id])
    checkout = world.start_paying(world.invoice(number="CHECKOUT", customer="CHECKOUT", due_in=30))
    left = {
        "webhooks": {provider.kind: provider.webhook_url for provider in (stripe, mollie, adyen)},
        "checkout": checkout,
        "slow": slow.provider_payment_id,
        "refund": refund.provider_refund_id,
        "order": order.decode(),
        "link": world.link(waiting),
    }
print(json.dumps(left))
