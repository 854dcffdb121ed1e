"""The names that outside programs rely on: commands, their flags and exit codes, and the fields of exports."""

import json

import pytest

from sandbox.transfers import Transfer
from tests.support.banking import mandate, sepa_invoice
from tests.support.statements import statement

FIELDS = {
    "invoices": "number customer_number customer_name date due_date amount currency status",
    "entries": "statement_no status open_amount assigned_amount expected_amount payable_amount",
    "payments": "id status initial_amount",
    "settlements": "statement_no assigned_amount bank_reference",
    "refunds": "id status open_amount refunded_amount",
    "balances": "id type amount invoice customer_number locked",
    "statement-items": "id amount",
}


def answer(world, *arguments, code=0):
    result = world.command(*arguments, "--json")
    assert result.exit_code == code, result.output
    return json.loads(result.stdout)


def test_exports_are_the_apis_objects_and_have_their_fields(api, tmp_path):
    world, file = api.world, tmp_path / "statement.xml"
    world.invoice(number="INV-1001")
    file.write_bytes(statement(world, Transfer("100.00", "INV-1001", "Sample customer C-1")))
    answer(world, "import", "statement", file)
    api.post("/balances/refund", balances=[1], amount="10.00")
    for kind, names in FIELDS.items():
        exported = json.loads(world.command("export", kind, "--format", "json").stdout)
        assert exported == api.get(f"/{kind}")["data"] and set(names.split()) <= exported[0].keys()
        assert world.command("export", kind, "--format", "csv").stdout.split()[0].endswith(",".join(exported[0]))


def test_the_export_command_finds_its_lists_in_a_process_without_the_web(world):
    world.invoice(number="INV-1001")
    exported, errors = world.spawn("export", "invoices").communicate(timeout=60)
    assert "INV-1001" in exported, errors


@pytest.mark.parametrize("flags", [["--dry-run"], ["--entity", "acme"]])
def test_every_job_takes_the_common_flags_and_a_dry_run_changes_nothing(world, flags):
    world.provider()
    world.invoice(customer="C-2")
    mandate(world, sepa_invoice(world))
    sepa_invoice(world, "-30.00")
    before = answer(world, "export", "entries")
    for job in ("payments", "recovery", "statements", "matching", "direct-debit", "credit-transfer"):
        assert isinstance(answer(world, "run", job, *flags), dict)
    assert (answer(world, "export", "entries") == before) == ("--dry-run" in flags)


def test_exit_codes(world):
    assert "no invoice" in answer(world, "link", "1", code=1)["error"]
    assert "no business entity" in answer(world, "run", "recovery", "--entity", "other", code=1)["error"]
    assert [world.command(*wrong).exit_code for wrong in (["link"], ["export", "nothing"], ["run"])] == [2, 2, 2]
