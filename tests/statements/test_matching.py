"""What settles unasked, and what must not."""

import json
import re
from datetime import timedelta

import pytest
from stdnum.iso7064 import mod_97_10

from sandbox.transfers import Transfer, sample_iban
from shared.banking.matching import by_hand
from shared.banking.matching.configurations import Criterion, MatchingConfiguration, save_configuration, store_built_in
from shared.banking.matching.names import NameSimilarity, likeness
from shared.banking.matching.running import run_matching
from shared.banking.statements.records import StatementItem
from shared.billing.balances import Balance
from shared.billing.invoices import Invoice
from shared.core.audit import AuditEvent
from shared.core.errors import Refusal
from shared.core.tasks import Task
from shared.ledger.accounts import Customer, KnownIban
from shared.ledger.books import open_books
from shared.ledger.drafts import DraftBooks
from shared.ledger.entries import Entry
from shared.ledger.opening import NewEntry, open_entries
from shared.ledger.payments import EntryItem, Payment
from shared.setup.entities import save_bank_account, save_entity
from tests.support.banking import TRANSFER, make_order, mandate, sepa_invoice
from tests.support.statements import receive, settlements
from tests.support.world import fresh, rows

MUELLER, SCHMIDT, TWIN = Customer("K-10077", "Jürgen Müller"), Customer("K-10078", "Schmidt Bau GmbH"), "Eva Zwilling"
A, B, C, D = "RE-2026-0041", "RE-2026-0042", "RE-2026-0043", "RE-2026-0051"


@pytest.fixture
def billed(world):
    """Müller owes A, B and C; Schmidt owes D, which is as much as A."""
    amounts = {A: "100.00", B: "250.00", C: "70.00", D: "100.00"}
    return {n: world.invoice(amount, n, SCHMIDT if n == D else MUELLER) for n, amount in amounts.items()}


def pay(world, amount, text, name="JUERGEN MUELLER", **more):
    """Returns the item, and what it settled."""
    reference = f"R{len(rows(StatementItem))}"
    (item,) = receive(world, Transfer(amount, text, name, reference=reference, **more))
    return item, settlements().get(reference, {})


def undone(world, *arguments, **more):
    """What a transfer settles. It is taken back, so that the next one finds the same books."""
    item, settled = pay(world, *arguments, **more)
    if by_hand.can_be_undone(item):
        by_hand.undo_match(item.id)
    by_hand.ignore_item(item.id)
    return settled


def proposed(item):
    entries = {entry.id: entry.statement_no for entry in rows(Entry)}
    return [([entries[key] for key in proposal["entries"]], proposal["reasons"]) for proposal in item.proposals or ()]


def test_however_the_number_is_written_it_settles(world):
    world.invoice("100.00", A, MUELLER)
    world.invoice("100.00", "RE-2026-0077", SCHMIDT)
    texts = [
        "re-2026-0041",
        "RE 2026 0041",
        "RE/2026/0041",
        "Rechnungre20260041danke",
        ["Zahlung zu RE-2026-00", "41 vom 3.11.2026"],
        ["Zahlung zu R", "E-2026-0041"],
        "Rg.-Nr. 2026-0041 über 100,00 EUR",
        "RE‑2026–0041",
    ]
    for name in ("JUERGEN MUELLER", "Some Accountant Ltd"):
        assert [undone(world, "100.00", text, name) for text in texts] == [{A: "100.00"}] * len(texts)


def test_the_payer_s_own_numbers_may_be_cut_short(world, billed):
    texts = ["RE-2026-41", "Rechnung 41", "Nr. 0041", "RE 26/041", "Kundennummer K-10077", "KdNr10077", "RE-2026-0941"]

    assert [undone(world, "100.00", text) for text in texts] == [{A: "100.00"}] * len(texts)


def test_several_numbers_settle_each(world, billed):
    texts = [
        f"{A} {B} {C}",
        f"{A}{B}{C}",
        f"{A}, 0042, 0043",
        f"{A}/42/43",
        f"{A} + -042 u. 3",
        f"{A} bis 43",
        "K-10077",
    ]

    whole = {A: "100.00", B: "250.00", C: "70.00"}
    assert [undone(world, "420.00", text) for text in texts] == [whole] * len(texts)
    assert undone(world, "170.00", f"{A}/43", "Some Accountant Ltd") == {A: "100.00", C: "70.00"}
    assert undone(world, "300.00", f"{A}, 42") == {A: "100.00", B: "200.00"}


def test_a_part_and_too_much_settle(world, billed):
    assert undone(world, "40.00", B, "Some Accountant Ltd") == {B: "40.00"}
    assert pay(world, "60.00", B)[1] == {B: "60.00"}
    assert world.tasks() == []
    item, settled = pay(world, "200.00", B)

    assert settled == {B: "190.00"}
    assert (item.payment.available_amount, item.account.number, world.tasks()) == (-1000, "K-10077", ["surplus"])


def test_none_of_this_settles(world, billed):
    transfers = [
        ("100.00", D, "JUERGEN MUELLER"),
        ("100.00", D, "J. Müller"),
        ("70.00", D, "Muller, Jurgen"),
        ("350.00", f"{D} {B}", "JUERGEN MUELLER"),
        ("100.00", "K-10078", "JUERGEN MUELLER"),
        ("100.00", "RE-2025-0007", "JUERGEN MUELLER"),
        ("99.00", "Thanks", "JUERGEN MUELLER"),
        ("100.00", "Thanks", "Petra Müller"),
        ("250.00", "Thanks", "A Stranger"),
        ("100.00", f"{A}7", "A Stranger"),
        ("100.00", f"{A}-7", "A Stranger"),
        ("100.00", [A, "77"], "A Stranger"),
        ("100.00", "Rechnung 9920260041", "A Stranger"),
        ("100.00", "AB-2026-0041", "A Stranger"),
        ("100.00", "Bestellung 20260041", "A Stranger"),
        ("70.00", A, "A Stranger"),  # as much as C, which is a slip away
        ("900.00", A, "A Stranger"),
        ("-100.00", A, "JUERGEN MUELLER"),
        ("100.00", A, "Stripe Payments Europe Ltd"),
    ]

    assert [transfer for transfer in transfers if undone(world, *transfer)] == []


def test_invoice_14_does_not_match_1814(world):
    world.invoice("100.00", "14", MUELLER)

    for name in ("JUERGEN MUELLER", "A Stranger"):
        assert undone(world, "100.00", "Rechnung 1814", name) == undone(world, "100.00", "1814", name) == {}
    assert undone(world, "100.00", "Miete vom 14.11.2026", "A Stranger") == {}
    assert undone(world, "100.00", "Rechnung 14", "A Stranger") == {"14": "100.00"}


def test_a_mistyped_number_puts_the_payer_s_own_invoice_first(world, billed):
    item, settled = pay(world, "100.00", D)

    assert (settled, item.matching_result, item.reasons) == ({}, "Entry matched", "OTHER_PAYER")
    assert proposed(item)[:2] == [([A], "MISTYPED NAME AMOUNT"), ([D], "NUMBER AMOUNT OTHER_PAYER")]
    assert (item.payment.status, item.payment.account_id) == ("Collected", None)


def test_a_number_mistyped_into_an_invoice_that_is_paid_does_not_settle_either(world, billed):
    world.receive("100.00", billed[D])

    assert pay(world, "100.00", "re 2026 0051")[1] == {}


def test_an_unknown_payer_s_number_does_not_settle_beside_an_equal_invoice_a_slip_away(world, billed):
    item, settled = pay(world, "100.00", A, "Kim Ledig")

    assert (settled, item.reasons) == ({}, "LOOKALIKE")
    assert proposed(item)[:2] == [([A], "NUMBER AMOUNT UNKNOWN_PAYER"), ([D], "MISTYPED AMOUNT UNKNOWN_PAYER")]
    world.receive("100.00", billed[D])
    assert undone(world, "100.00", A, "Kim Ledig") == {}
    world.clock.advance(days=40)
    assert undone(world, "100.00", A, "Kim Ledig") == {A: "100.00"}


def test_a_dropped_or_doubled_digit_is_a_slip_too(world):
    for number, owner in (
        ("4712", MUELLER),
        ("47182", SCHMIDT),
        ("3355", MUELLER),
        ("355", SCHMIDT),
        ("9090", MUELLER),
    ):
        world.invoice("100.00", number, owner)

    settled = [undone(world, "100.00", f"Rechnung {number}", "Kim Ledig") for number in ("4712", "3355", "9090")]
    assert settled == [{}, {}, {"9090": "100.00"}]


def test_an_equal_invoice_that_the_same_statement_pays_is_a_warning_too(world, billed):
    receive(world, Transfer("100.00", D, SCHMIDT.name, reference="own"), Transfer("100.00", A, "Kim Ledig"))

    assert settlements() == {"own": {D: "100.00"}}


def test_any_sign_of_the_customer_outweighs_an_equal_invoice_a_slip_away(world, billed):
    checked = "<RmtInf><Strd><CdtrRefInf><Ref>RF%s20260041</Ref></CdtrRefInf></Strd></RmtInf>"
    digits = mod_97_10.calc_check_digits("20260041RF")

    assert undone(world, "100.00", A, "Petra Müller") == {A: "100.00"}
    assert undone(world, "100.00", f"{A} für Müller", "Kim Ledig") == {A: "100.00"}
    assert undone(world, "100.00", f"{A} K-10077", "Kim Ledig") == {A: "100.00"}
    assert undone(world, "100.00", A, None) == {A: "100.00"}
    assert undone(world, "100.00", (), "Kim Ledig", more=checked % digits) == {A: "100.00"}
    assert undone(world, "100.00", (), "Kim Ledig", more=checked % "00") == {}
    assert undone(world, "100.00", A, "Petra Schmidt-Müller") == {}


def test_a_namesake_s_invoice_a_slip_away_needs_more_than_the_name(world):
    one, other = Customer("K-7001", TWIN), Customer("K-7002", f"Dr. {TWIN}")
    invoices = {"INV-101": ("50.00", one), "INV-102": ("50.00", other), "INV-103": ("70.00", other)}
    _first, second, _third = (world.invoice(amount, number, owner) for number, (amount, owner) in invoices.items())

    assert undone(world, "50.00", "INV-101", TWIN) == undone(world, "20.00", "INV-101", "E. Zwilling") == {}
    assert undone(world, "70.00", "INV-103", TWIN) == {"INV-103": "70.00"}
    assert undone(world, "50.00", "INV-101 K-7001", TWIN) == {"INV-101": "50.00"}
    waiting, _nothing = pay(world, "50.00", "INV-101", TWIN)
    world.receive("50.00", second)
    run_matching()
    assert (fresh(waiting).status, waiting.reasons) == ("Open", "LOOKALIKE")


def test_a_namesake_s_iban_keeps_a_number_from_settling(world):
    world.invoice("50.00", "INV-101", Customer("1", TWIN))
    world.invoice("70.00", "INV-777", Customer("2", TWIN))
    pay(world, "70.00", "INV-777", TWIN, iban=sample_iban(2))

    assert undone(world, "50.00", "INV-101", TWIN, iban=sample_iban(2)) == {}


@pytest.mark.parametrize(
    ("amount", "text", "name", "paid"),
    [("220.00", f"{B} abzgl. GS-2026-7", "Some Accountant Ltd", [B]), ("290.00", f"{B}, 43 - GS 2026 7", None, [B, C])],
)
def test_a_credit_note_that_the_payer_has_deducted_is_netted(world, billed, amount, text, name, paid):
    credit = world.invoice("-30.00", "GS-2026-7", MUELLER)

    item, _settled = pay(world, amount, text, name or MUELLER.name)

    assert (item.reasons.endswith("CREDIT_NOTE"), credit.entries[0].status, world.tasks()) == (True, "Balanced", [])
    assert [number for number, invoice in billed.items() if invoice.status == "Paid"] == paid


def test_a_credit_note_that_is_being_paid_out_or_does_not_explain_the_amount_is_not_netted(world, billed):
    credit = sepa_invoice(world, "-30.00", MUELLER, number="GS-2026-7")

    assert undone(world, "200.00", f"{B} GS-2026-7") == {B: "200.00"}
    mandate(world, credit)
    make_order(world, TRANSFER)
    assert pay(world, "220.00", f"{B} GS-2026-7")[1] == {B: "220.00"}
    assert (billed[B].entries[0].unpaid, credit.entries[0].unpaid) == (3000, 3000)


def test_the_amount_alone_only_proposes(world, billed):
    item, _settled = pay(world, "250.00", "Thanks", "A Stranger")

    assert (item.matching_result, proposed(item)) == ("Unmatched", [([B], "AMOUNT")])


def test_namesakes_are_told_apart_by_their_iban(world):
    one, other = Customer("1", TWIN), Customer("2", TWIN)
    for number, customer in (("INV-101", one), ("INV-102", one), ("INV-103", other)):
        world.invoice("50.00", number, customer)

    assert undone(world, "50.00", "Thanks", TWIN) == {}
    assert pay(world, "50.00", "INV-101 customer 1", TWIN, iban=sample_iban(1))[1] == {"INV-101": "50.00"}
    assert undone(world, "50.00", "INV-103", TWIN, iban=sample_iban(1)) == {}
    assert pay(world, "50.00", "Thanks", TWIN, iban=sample_iban(1))[1] == {"INV-102": "50.00"}


def test_a_confirmed_match_teaches_the_iban_and_undoing_it_takes_that_back(world, billed):
    spouse = {"name": "Kim Anders", "iban": sample_iban(5)}
    first, _nothing = pay(world, "100.00", "Thanks", **spouse)
    second, _nothing = pay(world, "250.00", "Thanks", **spouse)

    by_hand.settle_item(first.id, {billed[A].entries[0].id: None})
    assert run_matching(dry_run=True).as_dict()["settled"] == 1
    assert fresh(second).status == "Open"
    run_matching()

    assert (fresh(second).status, second.reasons, billed[B].status) == ("Settled", "IBAN AMOUNT", "Paid")
    by_hand.undo_match(first.id)
    assert rows(KnownIban) == []


def test_equal_invoices_wait_until_only_one_is_left(world):
    first, second = (world.invoice("49.00", customer=MUELLER) for _ in range(2))
    vague = Transfer("49.00", "K-10077", MUELLER.name, reference="vague")

    assert undone(world, "49.00", "K-10077") == {}
    receive(world, vague, Transfer("49.00", first.number, MUELLER.name))

    assert settlements()["vague"] == {second.number: "49.00"}


def test_a_second_payment_stays_on_the_account(world, billed):
    pay(world, "250.00", B)
    item, settled = pay(world, "250.00", B.lower())

    assert (settled, item.status, item.matching_result) == ({}, "On account", "Account matched")
    assert (item.payment.available_amount, world.tasks()) == (-25000, ["surplus"])


def test_references_installments_keys_and_credits(world, billed):
    account_id, today = billed[A].account_id, world.entity.today
    world.invoice("11.00", "X-1", MUELLER, reference="RF18539007547034")
    common = {"entity_id": world.entity.id, "account_id": account_id, "currency": "EUR", "title": "Entry"}
    with open_books():
        open_entries(
            [
                *(
                    NewEntry(**common, amount=2500, statement_no="PLAN-77", due_date=today + timedelta(n))
                    for n in (9, 1, 5)
                ),
                NewEntry(**common, amount=1300, statement_no="KEY-99", payment_assignment_key="k"),
                NewEntry(**common, amount=-1700, statement_no="GS-2026-7"),
            ]
        )
    structured = "<RmtInf><Strd><CdtrRefInf><Ref>RF18539007547034</Ref></CdtrRefInf></Strd></RmtInf>"

    assert undone(world, "11.00", (), "A Stranger", more=structured) == {"X-1": "11.00"}
    assert undone(world, "11.00", "rf18 5390 0754 7034", "A Stranger") == {"X-1": "11.00"}
    assert undone(world, "250.00", "Thanks", "A Stranger", end_to_end_id=B) == {B: "250.00"}
    assert undone(world, "13.00", "KEY-99") == {}
    assert undone(world, "-17.00", "Gutschrift GS-2026-7") == {"GS-2026-7": "17.00"}
    assert pay(world, "50.00", "PLAN-77")[1] == {"PLAN-77": "50.00"}
    assert [entry.status for entry in rows(Entry, statement_no="PLAN-77")] == ["Open", "Balanced", "Balanced"]


def test_only_entries_of_the_same_entity_and_currency_and_not_of_a_later_date_settle(world):
    other = save_entity("other", {"company": "Other AG", "country": "DE"})
    world.invoice("10.00", "INV-7001", MUELLER, entity=other)
    world.invoice("10.00", "INV-7002", MUELLER, currency="CHF")
    world.invoice("10.00", "INV-7003", MUELLER, date=world.entity.today + timedelta(1), due_in=9)

    items = [pay(world, "10.00", f"INV-700{n}")[0] for n in (1, 2, 3)]

    assert settlements() == {}
    assert proposed(items[2]) == [(["INV-7003"], "NUMBER NAME AMOUNT TOO_EARLY")]


def test_a_transfer_beats_a_reservation(world):
    world.provider()
    invoice = world.invoice()
    world.start_paying(invoice)

    assert pay(world, "100.00", invoice.number)[1] == {invoice.number: "100.00"}
    assert [payment.stop_wanted for payment in rows(Payment)] == [True, False]


def test_payouts_and_transfers_between_our_accounts_are_ignored(world, billed):
    second = save_bank_account(world.entity, sample_iban(3), {})
    names = ("STRIPE", "Stichting Mollie Payments", "Adyen N.V.", "Mollie Smith", "Stripe Design GmbH")

    items = receive(world, *(Transfer("9.00", "x", name) for name in names), Transfer("5.00", "x", "Acme", second.iban))

    assert [item.status for item in items] == ["Ignored"] * 3 + ["Open"] * 2 + ["Ignored"]
    assert len(rows(Payment)) == 2


def test_a_payout_without_a_name_is_known_by_its_text(world):
    texts = ("STRIPE", "Payout Mollie B.V. 4711", "Adyen N.V. batch 7", "Gift for Mollie", "Stripe wallpaper")

    items = receive(world, *(Transfer("9.00", text) for text in texts))

    assert [item.status for item in items] == ["Ignored"] * 3 + ["Open"] * 2


def test_an_item_is_settled_once_its_invoice_arrives_and_an_undone_one_only_on_request(world):
    item, _nothing = pay(world, "100.00", A)
    invoice = world.invoice("100.00", A, MUELLER)

    assert json.loads(world.command("run", "matching", "--json").stdout)["settled"] == 1
    assert (len(rows(Payment)), invoice.status, world.tasks()) == (1, "Paid", [])
    by_hand.undo_match(item.id)
    run_matching()
    assert (fresh(invoice).status, proposed(item)[0][0], world.tasks()) == ("Open", [A], ["unmatched_item"])
    by_hand.match_again([item.id])
    assert fresh(invoice).status == "Paid"


def test_configurations_switch_signs_off_add_patterns_and_tolerances(world, billed):
    store_built_in()
    built_in = {row.criterion: row.id for row in rows(MatchingConfiguration)}

    assert undone(world, "70.00", "Thanks") == {C: "70.00"}
    save_configuration(built_in[Criterion.NAME], active=False)
    assert undone(world, "70.00", "Thanks") == undone(world, "249.50", "Rg. 2026-0042", "A Stranger") == {}
    save_configuration(built_in[Criterion.STATEMENT_NO], tolerance=50)
    assert undone(world, "249.50", "Rg. 2026-0042", "A Stranger") == {B: "249.50"}
    assert undone(world, "250.00", "9920260042", "A Stranger") == {}
    save_configuration(None, name="Shop", criterion=Criterion.STATEMENT_NO, priority=1, pattern=r"\b99(\d{8})\b")
    assert undone(world, "250.00", "9920260042", "A Stranger") == {B: "250.00"}


@pytest.mark.parametrize(
    ("pattern", "cause"), [("(", "no regular expression"), ("x*", "every item"), ("", "needs a pattern")]
)
def test_a_bad_pattern_is_refused(app, pattern, cause):
    with pytest.raises(Refusal, match=cause):
        save_configuration(None, name="Bad", criterion=Criterion.IGNORE, priority=1, pattern=pattern)


@pytest.mark.parametrize(
    ("payer", "customer", "expected"),
    [
        ("MUELLER, JUERGEN", "Dr. Jürgen Müller", NameSimilarity.SAME),
        ("Schmidt Bau", "Schmidt-Bau GmbH & Co. KG", NameSimilarity.SAME),
        ("J. Müller", "Jürgen Müller", NameSimilarity.SIMILAR),
        ("Jürgen und Kim Müller", "Jürgen Müller", NameSimilarity.SIMILAR),
        ("SCHNEIDER ELEKTROTECHNIK UN", "Schneider Elektrotechnik Unterhaching GmbH", NameSimilarity.SIMILAR),
        ("Petra Müller", "Jürgen Müller", NameSimilarity.NONE),
        ("Meyer Bau GmbH", "Schmidt Bau GmbH", NameSimilarity.NONE),
        ("Customer 12", "Customer 13", NameSimilarity.NONE),
    ],
)
def test_names(payer, customer, expected):
    assert likeness(payer, customer) is expected


def test_drafts_write_the_same_rows_as_ordinary_books(world, monkeypatch):
    def rows_after_paying(number):
        """Half, then too much: every new row, without what tells the two invoices apart."""
        invoice = world.invoice("100.00", number, Customer(number, "Jan Sample"))
        models = (Payment, EntryItem, Balance, AuditEvent, Task)
        before = {model: len(rows(model)) for model in models}
        receive(world, *(Transfer(amount, number, "Jan Sample") for amount in ("50.00", "70.00")))
        made = {model: rows(model)[before[model] :] for model in models} | {Entry: invoice.entries, Invoice: [invoice]}
        own = re.compile(r"(^|_)(id|at|reference|number|number_key|no|title|description|details|version)$")

        def told(record):
            return str(
                [
                    (c.name, bool(v) if own.search(c.name) else v)
                    for c in record.__table__.c
                    for v in [getattr(record, c.name)]
                ]
            )

        return {model: sorted(map(told, records)) for model, records in made.items()}

    by_drafts = rows_after_paying("INV-1001")
    monkeypatch.setattr(DraftBooks, "untouched_entries", lambda *_: {})

    assert by_drafts == rows_after_paying("INV-1002")
    assert all(by_drafts.values())
