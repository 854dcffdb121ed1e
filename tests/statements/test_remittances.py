"""Hard transfers with model-labelled answers, from their file to their settlements."""

import json
import tomllib
from datetime import date

from sandbox.transfers import Transfer, sample_iban
from shared.banking.matching import by_hand
from shared.banking.statements.records import StatementItem
from shared.ledger.accounts import Customer
from tests.support.needs import ROOT
from tests.support.statements import receive, settlements
from tests.support.world import fresh, rows

CASES = ROOT / "tests/cases/remittances"


def test_each_of_the_hard_transfers_pays_what_it_should(world):
    world.clock.set("2026-12-24T12:00")
    assert world.command("import", "invoices", CASES / "invoices.csv").exit_code == 0
    assert world.command("import", "statement", CASES / "statement.xml").exit_code == 0

    expected = {key: case["pays"] for key, case in json.loads((CASES / "expected.json").read_text()).items()}
    settled = settlements()
    assert {key: settled.get(key, {}) for key in expected} == expected
    world.check()
    for item in rows(StatementItem, status="Settled"):
        by_hand.undo_match(item.id)
    assert (settlements(), "shortfall" in world.tasks()) == ({}, False)


def test_recalled_transfers_reopen_their_invoices_also_without_an_end_to_end_id(world):
    world.clock.set("2026-12-24T12:00")
    invoices = [world.invoice("100.00", "RE-2026-0001"), world.invoice("250.00", "RE-2026-0502", "C-2")]

    world.command("import", "statement", CASES / "recall-1.xml")
    assert [fresh(invoice).status for invoice in invoices] == ["Paid", "Paid"]
    world.command("import", "statement", CASES / "recall-2.xml")

    assert [fresh(invoice).status for invoice in invoices] == ["Open", "Open"]
    assert [item.status for item in rows(StatementItem)[3:]] == ["Returned", "Returned"]


def test_so_does_each_of_those_in_other_words_and_languages(world):
    world.clock.set("2026-12-24T12:00")
    cases, transfers = tomllib.loads((CASES / "more.toml").read_text()), []
    for place, (key, case) in enumerate(cases.items(), 1):
        for name, number, amount, *reference in (owed.split(" | ") for owed in case["owes"]):
            world.invoice(amount, number, Customer(name.upper(), name), reference=next(iter(reference), None))
        more = ""
        if "on_behalf_of" in case:
            more = f"<RltdPties><UltmtDbtr><Nm>{case['on_behalf_of']}</Nm></UltmtDbtr></RltdPties>"
        if "reference" in case:
            more = f"<RmtInf><Strd><CdtrRefInf><Ref>{case['reference']}</Ref></CdtrRefInf></Strd></RmtInf>"
        details = {"reference": key, "end_to_end_id": case.get("end_to_end_id"), "more": more}
        transfers.append(Transfer(case["amount"], case["text"], case["name"], sample_iban(place), **details))

    receive(world, *transfers, day=date(2026, 12, 23))

    settled = settlements()
    assert {key: settled.get(key) for key, case in cases.items() if settled.get(key) != case.get("pays")} == {}


def test_in_a_december_of_a_small_company_only_the_differences_need_a_person(world):
    world.clock.set("2026-12-24T12:00")
    world.command("import", "invoices", CASES.parent / "invoices/week1.csv")

    assert world.command("import", "statement", CASES.parent / "invoices/statement-dec.csv").exit_code == 0

    assert world.tasks() == ["shortfall", "shortfall", "surplus"]
    assert [item.status for item in rows(StatementItem) if item.amount < 0] == ["Ignored"] * 5
