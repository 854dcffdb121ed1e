"""What must be true of every customer's statement, whatever has happened."""

from collections import Counter

from shared.billing.account_statement import statements_of
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry
from shared.ledger.payments import MOVED, Payment
from tests.support.world import rows


def assert_statements_end_with_what_is_owed():
    owed = Counter()
    for entry in rows(Entry):
        owed[entry.account_id, entry.entity_id, entry.currency] += entry.open_amount - entry.assigned_amount
    for payment in rows(Payment):
        if payment.account_id and payment.status in MOVED:
            owed[payment.account_id, payment.entity_id, payment.currency] += payment.available_amount
    closing = {(a.id, s.entity.id, s.currency): s.closing for a in rows(Account) for s in statements_of(a.id)}
    assert {key: size for key, size in closing.items() if size} == {key: size for key, size in owed.items() if size}
