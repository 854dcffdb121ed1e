"""Choosing services from the bank's list, and going on when the bank refuses one of them."""

import pytest

from sandbox.simulators.bank.clearing import Item
from shared.banking.collection_checks import BankChecks
from shared.banking.ebics import initialising, presets
from shared.banking.ebics.fetching import fetch
from shared.banking.ebics.h005.contract import Permission
from shared.banking.ebics.h005.services import Service
from shared.banking.ebics.jobs import watch_accesses
from shared.banking.ebics.presets import Purpose
from shared.banking.runs import run_orders
from shared.banking.statements.records import StatementItem
from shared.collection.own_money import keep_apart
from shared.core.db import transaction
from tests.support.banking import DEBIT, TRANSFER, entry_of, mandate, sample_iban, sepa_invoice
from tests.support.ebics import steps
from tests.support.world import fresh, rows


@pytest.mark.parametrize(
    ("country", "purpose", "offered", "expected"),
    [
        ("CH", Purpose.BATCH_DETAILS, "REP/CH/XDCI/ZIP/camt.054/08 REP/CH/-/ZIP/camt.054/04", 1),
        ("CH", Purpose.BATCH_DETAILS, "REP/CH/XDCI/ZIP/camt.054/08", None),
        ("DE", Purpose.BATCH_DETAILS, "STM/DE/SCI/ZIP/camt.054 STM/DE/-/ZIP/camt.054/02", 1),
        ("DE", Purpose.DEBIT_REPORTS, "REP/DE/VOP/ZIP/pain.002/10 REP/DE/SDD/ZIP/pain.002/03", 1),
        ("DE", Purpose.DEBIT_REPORTS, "REP/DE/VOP/ZIP/pain.002 REP/DE/SCI/ZIP/pain.002", None),
        ("AT", Purpose.TRANSFER_REPORTS, "REP/AT/VOP/ZIP/pain.002 REP/AT/SCT/ZIP/pain.002/03", 1),
        ("DE", Purpose.TRANSFERS, "SCT/-/VOI/-/pain.001/09 SCT/-/VOO/-/pain.001/03", 1),
        ("DE", Purpose.TRANSFERS, "SCT/-/VOI/-/pain.001", 0),
        ("DE", Purpose.TRANSFERS, "SCT/-/URG/-/pain.001", None),
        ("CH", Purpose.CORE_DEBITS, "XDD/CH/COR/-/pain.008/08 SDD/CH/COR/-/pain.008/02", 1),
        ("CH", Purpose.STATEMENTS, "EOP/CH/-/ZIP/camt.053/04 EOP/GLB/-/ZIP/camt.053/08", 1),
    ],
)
def test_the_meaning_decides_before_the_version(country, purpose, offered, expected):
    services = [Service.parse(name) for name in offered.split()]
    for listed in (services, services[::-1]):
        chosen = presets.fitted(presets.preset(country), [Permission("", service, "", "") for service in listed])
        assert chosen.get(purpose) == (None if expected is None else services[expected])


def test_services_that_release_1_0_0_chose_are_corrected_or_flagged_once(world, bank, access):
    stored = {
        Purpose.BATCH_DETAILS: "REP/CH/XDCI/ZIP/camt.054",
        Purpose.DEBIT_REPORTS: "REP/DE/VOP/ZIP/pain.002",
        Purpose.TRANSFERS: "SCT/-/VOI/-/pain.001",
    }
    for name in stored.values():
        bank.host.services[(*(part.strip("-") for part in name.split("/")), "")] = name
    initialising.fetch_contract(access.id)
    right = fresh(access).services
    watch_accesses()
    assert world.tasks() == []
    with transaction():
        access.services = right | {purpose: Service.parse(name) for purpose, name in stored.items()}
        access.services_reviewed = False

    assert fetch(access.id).problems == []

    opted_in = right | {Purpose.TRANSFERS: Service.parse(stored[Purpose.TRANSFERS])}
    assert (fresh(access).services, world.tasks()) == (opted_in, ["ebics_services"])
    initialising.set_services(access.id, {purpose: str(service) for purpose, service in opted_in.items()})
    initialising.fetch_contract(access.id)
    watch_accesses()
    assert (fresh(access).services, world.tasks()) == (opted_in, [])


def test_each_service_is_fetched_on_its_own_and_the_gate_is_told_only_about_statements(world, bank, access):
    def gate():
        return " ".join(BankChecks().catch_up(world.entity.id, fetch=True))

    for count, refused in enumerate([{"HAC": "091112"}, {"HAC": "061099", "pain.002": "091116"}], 1):
        bank.host.refusals = refused
        bank.clearing.book(world.bank_account.iban, count, Item(f"E-{count}", count, "Payer", sample_iban(1), "Text"))
        assert (gate(), len(rows(StatementItem))) == ("", count)
        assert refused["HAC"] in fresh(access).last_error

    bank.host.refusals = {"camt.053": "061099"}
    assert "061099" in gate()
    bank.host.refusals = {}
    assert (gate(), fresh(access).last_error) == ("", None)

    # Asking again with keys that the bank refuses could lock the user.
    bank.host.refusals = {"HAC": "061001"}
    bank.calls.clear()
    assert ("061001" in gate(), steps(bank)) == (True, ["HAC"])

    bank.host.refusals = {}
    initialising.set_services(access.id, {Purpose.TRANSFERS: "SCT/-/-/-/pain.001"})
    assert "no service for: Statements" in gate()


def test_structured_references_come_back_on_the_statement_and_settle_their_orders(world, bank, access):
    invoice = sepa_invoice(world, reference="RF18 5390 0754 7034")
    mandate(world, invoice)
    credit = sepa_invoice(world, "-5.00", reference="+++090/9337/55493+++")
    keep_apart(entry_of(credit), True)
    assert [run_orders(world.entity.id, kind).problems for kind in (DEBIT, TRANSFER)] == [[], []]
    for order in bank.clearing.orders:
        order.items[0].end_to_end_id = "NOTPROVIDED"  # so that only the reference can tell

    world.clock.advance(days=5)
    bank.release_all()
    fetch(access.id)

    assert [item.creditor_reference for item in rows(StatementItem)] == ["RF18539007547034", "090933755493"]
    assert [[item.payment.status for item in entry_of(each).items] for each in (invoice, credit)] == [["Collected"]] * 2
