"""A mandate's life, and importing instruments."""

import io
import json

import pytest

from shared.banking.instruments import management
from shared.banking.runs import keep_up_mandates
from shared.banking.sepa.status_reports import import_status_report
from shared.core.errors import Refusal
from shared.ledger.accounts import find_account
from shared.ledger.instruments import Instrument
from shared.setup.entities import save_entity
from tests.support.banking import (
    Pain,
    debit_order,
    mandate,
    payment_of,
    sample_iban,
    sepa_invoice,
    status_report,
    with_mandate,
)
from tests.support.world import fresh, rows

HEADINGS = "customer_number,type,holder,iban,bic,mandate_reference,mandate_date,scheme,provider,provider_customer,token"


def run_import(world, tmp_path, *lines, headings=HEADINGS, options=()):
    (tmp_path / "instruments.csv").write_text("\n".join([headings, *lines]))
    result = world.command("import", "instruments", tmp_path / "instruments.csv", "--json", *options)
    return result.exit_code, json.loads(result.stdout)


def test_both_types_are_imported_once(world, tmp_path):
    provider, _ = world.provider(), world.invoice(customer="C-1")
    lines = (
        f"C-1,sepa,Änne,{sample_iban(1).lower()},,M-1,2026-01-31,b2b,,,",
        f"C-1,sepa,Änne,{sample_iban(2)},INGDDEFFXXX,,,,,,",
        "C-2,online,,,,,,,Stripe,cus_1,pm_1",
    )
    assert run_import(world, tmp_path, *lines, options=["--dry-run"])[1]["added"] == 3
    assert rows(Instrument) == []

    assert run_import(world, tmp_path, *lines)[1]["new_accounts"] == 1
    assert run_import(world, tmp_path, *lines)[1]["known"] == 3

    debit, payee, token = rows(Instrument)
    assert (debit.iban, debit.scheme, str(debit.mandate_date), debit.active) == (
        sample_iban(1),
        "B2B",
        "2026-01-31",
        True,
    )
    assert (payee.mandate_reference, payee.scheme, payee.bic) == (None, None, "INGDDEFFXXX")
    assert (token.provider_id, token.provider_customer, token.token) == (provider.id, "cus_1", "pm_1")
    assert [known.iban for known in find_account("C-1").ibans] == [sample_iban(1), sample_iban(2)]
    code, result = run_import(world, tmp_path, f"C-1,sepa,Änne,{sample_iban(9)},,m-1,2026-01-31,,,,")
    assert (code, len(result["conflicts"]), fresh(debit).iban) == (1, 1, sample_iban(1))
    exported = world.command("export", "instruments", "--format", "json").stdout
    assert json.loads(exported)[0]["mandate_reference"] == "M-1" and "pm_1" not in exported


def test_every_bad_row_is_named_and_nothing_is_imported(world, tmp_path):
    world.provider()
    good = sample_iban(1)
    bad = {
        "C,sepa,A,DE89370400440532013001,,M-2,2026-01-31,,,,": "not a valid IBAN",
        "C,sepa,A,SA0380000000608010167519,,M-3,2026-01-31,,,,": "outside SEPA",
        f"C,sepa,A,{good},NOBIC,M-4,2026-01-31,,,,": "not a valid BIC",
        f"C,sepa,A,{good},,M_5,2026-01-31,,,,": "cannot be a mandate reference",
        f"C,sepa,A,{good},,M//6,2026-01-31,,,,": "cannot be a mandate reference",
        f"C,sepa,A,{good},,M-7,,,,,": "date of its signature",
        f"C,sepa,A,{good},,M-8,2199-01-31,,,,": "in the future",
        f"C,sepa,,{good},,M-9,2026-01-31,,,,": "must not be empty",
        f"D,sepa,A,{good},,m-1,2026-01-31,,,,": "Row 2 has the same instrument",
        "C,cheque,,,,,,,,,": "not one of: sepa, online",
        "C,online,,,,,,,paypal,cus_1,pm_1": "no provider",
        "C,online,,,,,,,stripe,cus_1,4242 4242 4242 4242": "card number",
    }
    code, result = run_import(world, tmp_path, f"C,sepa,A,{good},,M-1,2026-01-31,,,,", *bad)

    assert (code, rows(Instrument)) == (1, [])
    assert [problem["row"] for problem in result["problems"]] == list(range(3, 3 + len(bad)))
    assert all(words in problem["message"] for words, problem in zip(bad.values(), result["problems"], strict=True))
    assert "4242" not in result["error"]


def test_a_german_list_is_imported_by_upload(world):
    table = (
        "Kundennummer;Kontoinhaber;IBAN;Mandatsreferenz;Mandatsdatum;Ort;Land\n"
        "K-1;Jürg;CH93 0076 2011 6238 5295 7;M-1;03.04.2026;Zürich;ch"
    )
    clerk = world.staff("clerk")
    preview = clerk.submit("/office/instruments/import", {"file": (io.BytesIO(table.encode("cp1252")), "m.csv")})
    assert "Jürg" in preview.text

    done = clerk.submit(preview.request.full_path, {"import": "1"})

    assert "Mandates and cards added: 1" in done.text
    (instrument,) = rows(Instrument)
    assert (str(instrument.mandate_date), instrument.account.city, instrument.account.country) == (
        "2026-04-03",
        "Zürich",
        "CH",
    )


def test_a_reference_is_unique_whatever_its_case(world):
    invoice, _ = with_mandate(world, mandate_reference="Ab-1")
    other = mandate(world, invoice, mandate_reference="Ab-2")
    for attempt in (
        lambda: mandate(world, invoice, mandate_reference="aB-1"),
        lambda: management.amend(other.id, mandate_reference="AB-1"),
    ):
        with pytest.raises(Refusal, match="Another mandate"):
            attempt()


def test_an_amendment_is_told_until_a_debit_has_carried_it(world):
    _, instrument = with_mandate(world)
    assert Pain(debit_order(world))["AmdmntInd"] == []
    management.amend(instrument.id, iban=sample_iban(8), mandate_reference="NEW")
    save_entity("acme", {"company": "Acme AG", "creditor_id": "DE79ZZZ01234567890"})
    invoice = sepa_invoice(world)

    def told(order):
        file = Pain(order)
        paths = ("OrgnlMndtId", "OrgnlDbtrAcct/Id/Othr/Id", "OrgnlCdtrSchmeId/Nm", "OrgnlCdtrSchmeId/Id//Othr/Id")
        return [value for path in paths for value in file[path]]

    order = debit_order(world)
    amendment = ["M-C-1", "SMNDA", "Acme GmbH", "DE98ZZZ09999999999"]
    assert told(order) == amendment
    import_status_report(status_report(order, transactions={payment_of(invoice).reference: ("RJCT", "AM04")}), "r")
    assert told(debit_order(world)) == amendment
    sepa_invoice(world)
    assert told(debit_order(world)) == []


def test_an_imported_mandate_tells_of_a_change_before_its_first_debit_here(world):
    _, instrument = with_mandate(world)
    management.amend(instrument.id, mandate_reference="SECOND")
    management.amend(instrument.id, mandate_reference="THIRD")
    assert Pain(debit_order(world))["OrgnlMndtId"] == ["M-C-1"]


def test_a_mandate_lapses_36_months_after_it_was_last_presented(world):
    world.clock.set("2027-01-04 12:00")
    invoice, used = with_mandate(world)
    unused = mandate(world, invoice, mandate_reference="UNUSED")
    order = debit_order(world)
    import_status_report(status_report(order, transactions={payment_of(invoice).reference: ("RJCT", "AM04")}), "r")

    world.clock.set("2030-01-05 12:00")
    assert (keep_up_mandates(), fresh(unused).active, used.active) == (1, False, True)
    world.clock.advance(days=1)
    assert (keep_up_mandates(), fresh(used).active) == (1, False)
    with pytest.raises(Refusal, match="ended for good"):
        management.activate_instrument(used.id)


def test_a_creditor_id_is_checked_without_its_business_code(world):
    assert save_entity("acme", {"creditor_id": "de98 abc 09999999999"}).creditor_id == "DE98ABC09999999999"
    with pytest.raises(Refusal, match="creditor identifier"):
        save_entity("acme", {"creditor_id": "DE97ZZZ09999999999"})
