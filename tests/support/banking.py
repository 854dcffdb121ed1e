"""Mandates, orders and the bank's reports on them."""

from datetime import timedelta
from functools import cache

from lxml import etree
from stdnum import iban

from shared.banking.instruments.details import BankDetails
from shared.banking.instruments.management import add_bank_details
from shared.banking.sepa.issuing import create_orders, preview_orders
from shared.banking.sepa.orders import Order, OrderKind
from shared.banking.sepa.submission import download_order
from shared.core.db import db
from shared.ledger.accounts import PaymentMethod
from shared.ledger.books import open_books
from shared.ledger.refunding import approve_refund, prepare_refund
from tests.support import needs
from tests.support.world import fresh

DEBIT, TRANSFER = OrderKind.DIRECT_DEBIT, OrderKind.CREDIT_TRANSFER
_GBIC = {"pain.008.001.08": 5, "pain.001.001.09": 5, "pain.008.001.02": 3, "pain.001.001.03": 3}


def sample_iban(number):
    rest = f"50010517{number:010}"
    return f"DE{iban.calc_check_digits(f'DE00{rest}')}{rest}"


def mandate(world, invoice, **details):
    """Add a mandate for the invoice's account. With mandate_reference=None, add bank details for transfers."""
    account, today = invoice.account, world.entity.today
    usual = {"holder": account.name, "iban": sample_iban(account.id), "mandate_reference": f"M-{account.number}"}
    details = usual | details
    details.setdefault("mandate_date", details["mandate_reference"] and today - timedelta(30))
    return add_bank_details(account.id, world.entity.id, BankDetails(**details))


def sepa_invoice(world, amount="100.00", customer="C-1", **fields):
    return world.invoice(amount, customer=customer, payment_method=PaymentMethod.SEPA, **fields)


def with_mandate(world, amount="100.00", customer="C-1", due_in=0, **details):
    invoice = sepa_invoice(world, amount, customer, due_in=due_in)
    return invoice, mandate(world, invoice, **details)


def entry_of(invoice):
    return fresh(invoice).entries[0]


def payment_of(invoice):
    return entry_of(invoice).items[-1].payment


def make_order(world, kind=DEBIT):
    (order_id,) = create_orders(world.entity.id, kind).order_ids
    return db.session.get(Order, order_id)


def debit_order(world, kind=DEBIT):
    """Make and download an order of all that is due."""
    order = make_order(world, kind)
    download_order(order.id)
    return fresh(order)


def approved_refund(payment, size, **choices):
    with open_books() as books:
        refund = prepare_refund(books, books.payment(payment.id), size, "Goodwill", **choices)
        approve_refund(books, refund)
    return refund


def left_out(world, kind=DEBIT):
    return {item.label: item.reason for item in preview_orders(world.entity.id, kind).left_out}


@cache
def schema(name):
    return etree.XMLSchema(file=str(needs.shared_file(f"specs/{name}.xsd")))


class Pain:
    """An order's file, validated against the ISO schema and the German banks' stricter one."""

    def __init__(self, source, *, gbic=True):
        self.root = etree.fromstring(source if isinstance(source, bytes) else download_order(source.id))
        self.format = etree.QName(self.root).namespace.rpartition(":")[2]
        for name in (self.format, f"{self.format}_GBIC_{_GBIC[self.format]}")[: 2 if gbic else 1]:
            schema(f"iso20022/{name}").assertValid(self.root)

    def __getitem__(self, path):
        return [found.text for found in self.root.findall(f".//{path}", {"": etree.QName(self.root).namespace})]


def status_report(order, status=None, code=None, blocks=None, transactions=None, message_id=None):
    """Build a pain.002. `blocks` and `transactions` give (status, code) by block id and by end-to-end id."""

    def told(tag, status, code):
        reason = f"<StsRsnInf><Rsn><Cd>{code}</Cd></Rsn></StsRsnInf>" if code else ""
        return f"<{tag}>{status}</{tag}>{reason}" if status else ""

    singles = "".join(
        f"<TxInfAndSts><OrgnlEndToEndId>{key}</OrgnlEndToEndId>{told('TxSts', *verdict)}</TxInfAndSts>"
        for key, verdict in (transactions or {}).items()
    )
    parts = "".join(
        f"<OrgnlPmtInfAndSts><OrgnlPmtInfId>{key}</OrgnlPmtInfId>{told('PmtInfSts', *verdict)}{singles}"
        "</OrgnlPmtInfAndSts>"
        for key, verdict in (blocks or {order.blocks[0].reference: (None, None)}).items()
    )
    return (
        '<Document xmlns="urn:iso:std:iso:20022:tech:xsd:pain.002.001.10"><CstmrPmtStsRpt><GrpHdr><MsgId>R-1</MsgId>'
        "<CreDtTm>2026-01-01T00:00:00</CreDtTm></GrpHdr><OrgnlGrpInfAndSts>"
        f"<OrgnlMsgId>{message_id or order.message_id}</OrgnlMsgId><OrgnlMsgNmId>{order.format}</OrgnlMsgNmId>"
        f"{told('GrpSts', status, code)}</OrgnlGrpInfAndSts>{parts}</CstmrPmtStsRpt></Document>"
    ).encode()
