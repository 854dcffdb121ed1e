"""What the banks of different countries expect in an order's file."""

import pytest

from shared.banking.sepa.orders import OrderLine
from shared.banking.sepa.references import MAY_BE_STRUCTURED, structured_reference
from shared.collection.own_money import keep_apart
from shared.core.db import transaction
from shared.core.errors import Refusal
from shared.setup.entities import save_bank_account, save_entity
from tests.support.banking import (
    DEBIT,
    TRANSFER,
    Pain,
    entry_of,
    left_out,
    make_order,
    mandate,
    payment_of,
    sepa_invoice,
    with_mandate,
)
from tests.support.world import rows

FINNISH, SPANISH, BELGIAN = "FI2112345600000785", "ES9121000418450200051332", "BE68539007547034"
SWISS = {"iban": "CH9300762011623852957", "bic": "POFICHBEXXX"}


def both_kinds(world, customer="C-1", reference=None, **details):
    """A debit and a credit for one customer. Returns the debit's invoice."""
    invoice = sepa_invoice(world, customer=customer, reference=reference)
    mandate(world, invoice, **details)
    keep_apart(entry_of(sepa_invoice(world, "-5.00", customer, reference=reference)), True)
    return invoice


def in_zurich(invoice):
    with transaction():
        account = invoice.account
        account.street, account.postal_code, account.city, account.country = "Weg 1", "8001", "Zürich", "CH"
    return invoice


def test_umlauts_are_spelled_as_in_the_country_of_each_account(world):
    save_entity("acme", {"company": "Pöytä Oy"})
    both_kinds(world, "FI", "Kesä", holder="Hämäläinen", iban=FINNISH)
    both_kinds(world, "DE", "März", holder="Müller")

    debits, transfers = Pain(make_order(world)), Pain(make_order(world, TRANSFER))
    assert debits["Dbtr/Nm"] == transfers["Cdtr/Nm"] == ["Hamalainen", "Mueller"]
    assert (debits["Ustrd"], debits["Cdtr/Nm"]) == (["Kesa", "Maerz"], ["Poeytae Oy"])

    save_bank_account(world.entity, "FI1410093000123458", {"preferred": True})
    sepa_invoice(world, customer="FI")
    later = Pain(make_order(world))
    assert (later["Cdtr/Nm"], later["AmdmntInd"]) == (["Poyta Oy"], [])


@pytest.mark.parametrize(
    ("text", "in_belgium", "expected"),
    [
        ("RF18539007547034", False, ("ISO", "RF18539007547034")),
        ("rf18 5390 0754 7034", False, ("ISO", "RF18539007547034")),
        ("+++090/9337/55493+++", False, ("BBA", "090933755493")),
        ("090/9337/55493", False, ("BBA", "090933755493")),
        ("+++ 000 / 0000 / 09797 +++", False, ("BBA", "000000009797")),
        ("090933755493", True, ("BBA", "090933755493")),
        ("090933755493", False, None),
        ("+++090/9337/55494+++", True, None),
        ("RF19539007547034", False, None),
        ("RF18539007547034 and RE-7", False, None),
        ("RF18-5390-0754-7034", False, None),
        ("", True, None),
    ],
)
def test_only_a_whole_reference_with_good_check_digits_is_structured(text, in_belgium, expected):
    assert structured_reference(text, in_belgium=in_belgium) == expected
    assert MAY_BE_STRUCTURED.match(text) or not expected


@pytest.mark.parametrize("old", [False, True])
def test_structured_references_go_into_strd(world, old):
    save_bank_account(world.entity, world.bank_account.iban, {"sepa_2009": old})
    both_kinds(world, "A", "RF18 5390 0754 7034")
    both_kinds(world, "B", "***090/9337/55493***", iban=BELGIAN)
    both_kinds(world, "C", "RF19 5390 0754 7034")
    for kind in (DEBIT, TRANSFER):
        file = Pain(make_order(world, kind))
        assert (file["CdtrRefInf/Ref"], file["Tp/Issr"]) == (["RF18539007547034", "090933755493"], ["ISO", "BBA"])
        assert file["Ustrd"] == ["RF19 5390 0754 7034"]


@pytest.mark.parametrize("old", [False, True])
def test_the_initiating_party_has_an_id_in_spain_and_wherever_one_is_set(world, old):
    def ids(customer):
        both_kinds(world, customer)
        return [Pain(make_order(world, kind))["InitgPty/Id/OrgId/Othr/Id"] for kind in (DEBIT, TRANSFER)]

    save_entity("acme", {"creditor_id": "ES11ZZZB12345674"})
    assert ids("A") == [[], []]
    save_bank_account(world.entity, SPANISH, {"preferred": True, "sepa_2009": old})
    assert ids("B") == [[world.entity.creditor_id], ["B12345674000"]]
    save_bank_account(world.entity, SPANISH, {"debit_initiator_id": "D-1", "transfer_initiator_id": "B12345674001"})
    assert ids("C") == [["D-1"], ["B12345674001"]]
    with pytest.raises(Refusal, match="35"):
        save_bank_account(world.entity, SPANISH, {"debit_initiator_id": "A&B"})


def test_the_formats_of_2009_have_structured_addresses_or_leave_the_payment_out(world):
    save_entity("acme", {"street": "Weg 2", "postal_code": "10115", "city": "Berlin"})
    swiss = in_zurich(with_mandate(world, "10.00", "CH", **SWISS)[0])
    with_mandate(world, "20.00", "DE")
    waiting = make_order(world)

    # The German banks' schema for these formats has no place for a town.
    save_bank_account(world.entity, world.bank_account.iban, {"sepa_2009": True})
    assert (Pain(waiting)["InstdAmt"], payment_of(swiss).status) == (["20.00"], "Canceled")
    assert "formats of 2009" in left_out(world)[swiss.number]

    save_bank_account(world.entity, FINNISH, {"preferred": True, "sepa_2009": True})
    file = Pain(make_order(world), gbic=False)
    assert (file.format, file["AdrLine"], file["TwnNm"]) == ("pain.008.001.02", [], ["Berlin", "Zuerich"])
    assert len(rows(OrderLine, status="Issued")) == 2
