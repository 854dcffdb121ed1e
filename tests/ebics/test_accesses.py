"""Setting an access up, and its keys through the years."""

import json
from io import BytesIO

import pytest
from pypdf import PdfReader

from sandbox.simulators.base import Fault
from shared.banking.ebics import initialising, presets
from shared.banking.ebics.fetching import fetch
from shared.banking.ebics.jobs import watch_accesses
from shared.banking.ebics.letter import letter_pdf
from shared.banking.ebics.presets import Purpose
from shared.core.errors import Refusal
from shared.core.rotation import rotate_keys
from shared.ledger.entities import BankAccount
from shared.setup.bank_accesses import choose_accounts
from tests.support.ebics import fail_at, make_ready, new_access, steps
from tests.support.world import fresh, rows


def agreed(bank, access):
    """Whether the bank has the keys that we use."""
    theirs = {
        version: key.public_key().public_numbers() for version, key in bank.host.subscribers["USER1"].keys.items()
    }
    ours = fresh(access).keys.by_version
    return theirs == {version: pair.certificate.public_key.public_numbers() for version, pair in ours.items()}


def test_nothing_is_exchanged_before_the_hashes_are_confirmed(world, bank):
    access = new_access(world, name="Bank Śląski")
    initialising.send_keys(access.id)
    letter = "".join(page.extract_text() for page in PdfReader(BytesIO(letter_pdf(fresh(access)))).pages)
    assert "Bank Śląski" in letter
    assert all(row in letter for pair in access.keys.by_version.values() for row in pair.certificate.hash_rows)
    with pytest.raises(Refusal, match=r"activated the user.*091004"):
        initialising.fetch_bank_keys(access.id)
    world.clock.advance(days=5)
    bank.activate()
    initialising.fetch_bank_keys(access.id)
    authentication, encryption = bank.published_hashes()
    for typed in ((encryption, authentication), (authentication, encryption[:-3]), (authentication, "0" * 64)):
        with pytest.raises(Refusal, match="hash"):
            initialising.confirm_bank_keys(access.id, *typed)
    assert "cannot be used" in fetch(access.id).problems[0]
    assert steps(bank) == ["HEV", "INI", "HIA", "HPB", "HPB"]

    initialising.confirm_bank_keys(
        access.id, authentication.lower(), fresh(access).bank_keys.encryption.key_digest.hex()
    )
    rotate_keys()
    initialising.fetch_contract(access.id)
    choose_accounts(access.id, list(bank.clearing.accounts), world.entity)
    assert (
        [account.iban for account in fresh(access).accounts]
        == [a.iban for a in rows(BankAccount)]
        == list(bank.clearing.accounts)
    )


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"url": "http://bank.example/ebics"}, "https://"),
        ({"url": "https://me:secret@bank.example/"}, "no user name"),
        ({"url": "bank"}, "not a web address"),
        ({"user_id": "USER 1"}, "not an EBICS ID"),
        ({}, "Another access"),
    ],
)
def test_bad_access_data_is_refused(world, values, words):
    new_access(world)
    with pytest.raises(Refusal, match=words):
        new_access(world, **values)


def test_a_wrong_id_is_explained_and_can_be_corrected(world, bank):
    values = {"name": "Bank", "country": "DE", **bank.access_data()}
    access = new_access(world, host_id="OTHER")
    with pytest.raises(Refusal, match="does not know this host ID"):
        initialising.send_keys(access.id)
    initialising.save_access(access.id, values | {"user_id": "NOBODY"})
    with pytest.raises(Refusal, match="does not know this user"):
        initialising.send_keys(access.id)
    initialising.save_access(access.id, values)
    assert make_ready(world, access).status == "Ready"
    with pytest.raises(Refusal, match="under these IDs"):
        initialising.save_access(access.id, values | {"user_id": "USER2"})


@pytest.mark.parametrize("fault", [Fault.DROP_REQUEST, Fault.DROP_ANSWER])
def test_sending_keys_can_be_repeated_after_a_dead_line(world, bank, fault):
    access = new_access(world)
    fail_at(bank, fault, "INI", "HIA")
    for _attempt in range(2):
        with pytest.raises(Refusal, match="did not answer"):
            initialising.send_keys(access.id)
    assert agreed(bank, make_ready(world, access))


@pytest.mark.parametrize("country", presets.COUNTRIES)
def test_the_banks_list_wins_over_the_preset(world, bank, country):
    access = new_access(world, country=country)
    assert all(presets.serves(purpose, access.services[purpose]) for purpose in Purpose)
    bank.host.services[("SDD", "DE", "COR", "XML", "pain.008", "")] = "In a container"
    expected = presets.preset("DE")
    del expected[Purpose.BATCH_DETAILS]
    assert make_ready(world, access).services == expected
    for name, words in (
        ("EOP/AT/-/ZIP/camt.053", "not in the bank's list"),
        ("SCT/-/-/-/pain.001", "cannot be used"),
        ("C53", "not a service"),
    ):
        with pytest.raises(Refusal, match=words):
            initialising.set_services(access.id, {Purpose.STATEMENTS: name})


def test_new_bank_keys_need_a_new_confirmation_but_an_altered_answer_does_not(world, bank, access):
    bank.alter = lambda answer: answer.replace(b"090005", b"000000")
    assert "does not carry the bank's signature" in fetch(access.id).problems[0]
    assert (fresh(access).status, steps(bank)) == ("Ready", ["HAC", "HPB"])

    bank.alter, old_hashes = bytes, bank.published_hashes()
    bank.host.key_generation += 1
    assert fetch(access.id).problems
    assert (fresh(access).status, world.tasks()) == ("Keys to confirm", ["ebics_stopped"])
    with pytest.raises(Refusal, match="call the bank"):
        initialising.confirm_bank_keys(access.id, *old_hashes)
    initialising.confirm_bank_keys(access.id, *bank.published_hashes())
    assert (fetch(access.id).problems, world.tasks()) == ([], [])


def test_keys_that_are_used_renew_themselves_year_after_year(world, bank, access):
    for _year in range(2):
        before = fresh(access).expires_at
        world.clock.advance(days=334)
        assert (fetch(access.id).problems, fresh(access).expires_at) == ([], before)
        world.clock.advance(days=2)
        watch_accesses()
        assert world.tasks() == ["ebics_expiring"]
        assert (fetch(access.id).problems, world.tasks()) == ([], [])
        assert (fresh(access).expires_at - before).days == 336
    assert (steps(bank).count("HCS"), agreed(bank, access)) == (2, True)


def test_unused_keys_expire_and_the_access_is_initialised_anew(world, bank, access):
    world.clock.advance(days=366)
    watch_accesses()
    assert (fresh(access).status, world.tasks()) == ("Expired", ["ebics_stopped"])
    result = world.command("run", "statements", "--json")
    assert (result.exit_code, "Expired" in json.loads(result.stdout)["problems"][0], steps(bank)) == (1, True, [])

    bank.host.subscribers["USER1"].suspend()
    initialising.start_over(access.id)
    assert (make_ready(world, access).status, world.tasks(), fetch(access.id).problems) == ("Ready", [], [])


@pytest.mark.parametrize("fault", [Fault.DROP_REQUEST, Fault.DROP_ANSWER])
@pytest.mark.parametrize("lost", [["HCS"], ["last segment"], ["last segment", "HTD"], ["last segment", "Receipt"]])
def test_a_renewal_survives_a_dead_line_at_each_step(world, bank, access, fault, lost):
    world.clock.advance(days=340)
    unmet, old = fail_at(bank, fault, *lost), access.expires_at

    fetch(access.id)
    offered = fresh(access).sealed_next_keys or access.sealed_keys

    assert (unmet, fetch(access.id).problems, agreed(bank, access)) == ([], [], True)
    assert (access.sealed_keys, access.sealed_next_keys, access.expires_at > old) == (offered, None, True)


def test_keys_that_the_bank_took_unheard_outlive_the_old_ones(world, bank, access):
    world.clock.advance(days=360)
    fail_at(bank, Fault.DROP_ANSWER, "last segment", "HTD")
    fetch(access.id)
    world.clock.advance(days=10)
    watch_accesses()
    assert (fetch(access.id).problems, agreed(bank, access)) == ([], True)


def test_if_neither_set_of_keys_works_nothing_is_deleted_and_nothing_more_is_tried(world, bank, access):
    world.clock.advance(days=340)
    fail_at(bank, Fault.DROP_ANSWER, "last segment", "HTD")
    fetch(access.id)
    subscriber = bank.host.subscribers["USER1"]
    keys, subscriber.keys = subscriber.keys, {}
    fetch(access.id)
    calls = len(bank.calls)
    fetch(access.id)
    assert (fresh(access).status, world.tasks(), len(bank.calls)) == ("Locked out", ["ebics_stopped"], calls)

    subscriber.keys = keys
    initialising.fetch_contract(access.id)
    assert (agreed(bank, access), access.status, world.tasks()) == (True, "Ready", [])


def test_a_suspended_user_is_no_longer_asked_for(world, bank, access):
    initialising.suspend(access.id)
    assert (fresh(access).status, bank.host.subscribers["USER1"].state) == ("Suspended", "New")
    assert world.command("run", "statements").stdout == "No bank access is set up.\n"
