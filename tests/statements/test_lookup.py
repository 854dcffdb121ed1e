"""Matching decides the same whether it reads every open entry or looks up only what the items name."""

import pytest

from sandbox.transfers import Transfer
from shared.banking.matching import running
from shared.banking.matching.directory import Directory
from shared.banking.matching.lookup import LookupDirectory
from tests.operations.test_query_plans import plans, reading_a_table
from tests.support.api import plan
from tests.support.month import live_through
from tests.support.statements import receive


def use(patch, kind):
    patch.setattr(running, "directory_for", lambda entity_id, item_count: kind(entity_id))


@pytest.fixture
def compared(monkeypatch):
    """Before each real run, both directories decide in a dry run. Yields the pairs of their decisions."""
    pairs, match, decide = [], running._Run.match, running._Run._decide

    def decisions(run, ids, kind):
        found = []

        def noting(self, case):
            if decision := decide(self, case):
                shares = [(share.entry_id, share.size) for share in decision.shares]
                outcome = decision.outcome
                found.append((outcome.item.remittance, outcome.status, outcome.reasons, shares, outcome.proposals))
            return decision

        with monkeypatch.context() as patch:
            use(patch, kind)
            patch.setattr(running._Run, "_decide", noting)
            match(running._Run(run.entity_id, {}, dry_run=True), ids, lambda: None)
        return found

    def comparing(run, ids, report):
        pairs.extend(zip(decisions(run, ids, Directory), decisions(run, ids, LookupDirectory), strict=True))
        match(run, ids, report)

    monkeypatch.setattr(running._Run, "match", comparing)
    return pairs


@pytest.mark.parametrize("numbering", ["prefixed", "four digits", "like dates"])
def test_a_month_is_decided_alike(world, compared, numbering):
    live_through(world, numbering, seed=2, customers=60)
    assert len(compared) > 60
    assert [pair for pair in compared if pair[0] != pair[1]] == []


@pytest.mark.parametrize("database", ["sqlite"])
def test_references_installments_and_amounts_are_found_through_indexes(world, api, monkeypatch):
    use(monkeypatch, LookupDirectory)
    api.invoice("A-1", "11.00", reference="RF18 5390 0754 7034")
    api.invoice("A-2", "12.00", reference="old 4711")
    api.call("PATCH", "/invoices/A-2", reference="000998877665")
    api.invoice("WITHOUT-DIGITS", "13.00")
    api.invoice("2026-0004", "90.00", installments=plan("40.00", "50.00"))
    world.receive("5.00", partly_paid := world.invoice("82.77", customer="C-9"))
    transfers = [("11.00", "539007547034"), ("12.00", "998877665"), ("13.00", "without digits"), ("90.00", "2026 0004")]
    with plans() as found:
        items = receive(world, *(Transfer(*transfer) for transfer in transfers), Transfer("77.77", "Hello", "Somebody"))
    assert [item.status for item in items] == ["Settled"] * 4 + ["Open"]
    assert items[-1].proposals[0]["entries"] == [partly_paid.entries[0].id]
    found = {query: steps for query, steps in found.items() if "FROM entries" in query}
    assert reading_a_table(found) == {}
    assert [query for query, steps in found.items() if any("ix_entries_open " in f"{step} " for step in steps)] == []
