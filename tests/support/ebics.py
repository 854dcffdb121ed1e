"""A bank access at the sandbox's bank."""

from functools import cache
from itertools import count

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from flask import request
from lxml import etree

from shared.banking.ebics import initialising
from shared.banking.ebics.h005 import keys
from shared.setup.bank_accesses import choose_accounts
from tests.support.world import fresh


@cache
def _private_key(_number):
    return rsa.generate_private_key(65537, 2048)


@pytest.fixture
def quick_keys(monkeypatch):
    """Make EBICS keys quick to get: they differ within a test, but are reused between tests."""
    numbers = count()
    monkeypatch.setattr(keys, "_new_private_key", lambda: _private_key(next(numbers)))


def new_access(world, **values):
    usual = {"name": "Sandbox Bank", "country": "DE", **world.sandbox.bank.access_data()}
    return initialising.save_access(None, usual | values)


def make_ready(world, access):
    bank = world.sandbox.bank
    initialising.send_keys(access.id)
    bank.activate(access.user_id)
    initialising.fetch_bank_keys(access.id)
    initialising.confirm_bank_keys(access.id, *bank.published_hashes())
    initialising.fetch_contract(access.id)
    choose_accounts(access.id, [world.bank_account.iban], world.entity)
    return fresh(access)


def step_of(body):
    """Name the step that an EBICS request is, such as BTU, HTD, Transfer 1, last segment or Receipt."""
    root = etree.fromstring(body)
    segment = root.find(".//{*}SegmentNumber")
    if segment is not None:
        return "last segment" if segment.get("lastSegment") == "true" else f"Transfer {segment.text}"
    return root.findtext(".//{*}AdminOrderType") or root.findtext(".//{*}TransactionPhase") or "HEV"


def steps(bank):
    return [step_of(call.body) for call in bank.calls]


def fail_at(bank, fault, *planned):
    """Make each of these steps fail once with the fault, in this order. A step that starts with ~ is let through."""
    waiting = list(planned)

    def choose(method, path):
        if waiting and step_of(request.get_data()) == waiting[0].lstrip("~"):
            return None if waiting.pop(0).startswith("~") else fault
        return None

    bank.choose_fault = choose
    return waiting
