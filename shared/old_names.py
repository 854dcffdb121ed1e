"""The names of earlier releases, and where each leads today. Programs that import them keep working.

Tallyport's own code uses none of them. Whoever renames or moves something public adds a row here.
"""

import importlib
import importlib.machinery
import importlib.util
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any

# Old module: today's module. Importing the old name gives the very same module.
MODULES = {
    "backoffice.choosing": "backoffice.choice_fields",
    "backoffice.door": "backoffice.public_routes",
    "backoffice.views.provider_news": "backoffice.views.provider_updates",
    "portal.papers": "portal.documents",
    "portal.visit": "portal.page_state",
    "shared.banking.instruments.keeping": "shared.banking.instruments.management",
    "shared.banking.matching.slips": "shared.banking.matching.typos",
    "shared.banking.sepa.following": "shared.banking.sepa.status_sync",
    "shared.banking.sepa.handing_out": "shared.banking.sepa.submission",
    "shared.banking.sepa.reasons": "shared.ledger.return_reasons",
    "shared.banking.sepa.unconfirming": "shared.banking.sepa.undo_confirmation",
    "shared.banking.sepa.withdrawing": "shared.banking.sepa.cancellation",
    "shared.billing.entry_desk": "shared.billing.entry_operations",
    "shared.billing.payment_desk": "shared.billing.payment_operations",
    "shared.billing.refund_desk": "shared.billing.refund_operations",
    "shared.billing.sheets": "shared.billing.payment_balances",
    "shared.billing.standing": "shared.billing.link_status",
    "shared.collection.asking": "shared.collection.lookups",
    "shared.collection.letters": "shared.collection.placeholders",
    "shared.collection.paying": "shared.collection.link_payments",
    "shared.collection.run.lanes": "shared.collection.run.call_queue",
    "shared.collection.watching": "shared.collection.polling",
    "shared.core.moving": "shared.core.database_transfer",
    "shared.core.presence": "shared.core.process_locks",
    "shared.core.wording": "shared.core.stored_texts",
    "shared.ledger.ordering": "shared.ledger.bulk_issuing",
    "shared.ledger.upkeep": "shared.ledger.follow_up",
}

# An old function or class, under today's name of its module: where it is today.
NAMES = {
    "backoffice.views.mails.test_mail": "backoffice.views.mail_server.test_mail",
    "backoffice.health.Board": "backoffice.health.HealthTable",
    "backoffice.cli.invoices.link": "backoffice.cli.links.link",
    "backoffice.health.Line": "backoffice.health.HealthRow",
    "backoffice.views.statements.StatementForm": "backoffice.views.statement_upload.StatementForm",
    "backoffice.views.statements.enqueue_import": "backoffice.views.statement_upload.enqueue_import",
    "backoffice.views.statements.import_statement": "backoffice.views.statement_upload.import_statement",
    "portal.page_state.Visit": "portal.page_state.PageState",
    "portal.rendering.Voice": "portal.rendering.Localizer",
    "portal.storefront.Way": "portal.storefront.PaymentOption",
    "shared.banking.ebics.h005.client.Newcomer": "shared.banking.ebics.h005.client.KeyExchangeClient",
    "shared.banking.matching.names.Likeness": "shared.banking.matching.names.NameSimilarity",
    "shared.banking.matching.numbers.Clarity": "shared.banking.matching.numbers.Confidence",
    "shared.banking.matching.numbers.Known": "shared.banking.matching.numbers.KnownNumber",
    "shared.banking.matching.reasons.Why": "shared.banking.matching.reasons.MatchReason",
    "shared.banking.sepa.orders.Block": "shared.banking.sepa.orders.PaymentBlock",
    "shared.banking.sepa.orders.Line": "shared.banking.sepa.orders.OrderLine",
    "shared.banking.sepa.status_sync.follow_books": "shared.banking.sepa.status_sync.update_orders",
    "shared.banking.statements.contents.Line": "shared.banking.statements.contents.StatementLine",
    "shared.banking.statements.records.Sighting": "shared.banking.statements.records.RepeatedItem",
    "shared.banking.statements.storing.bank_account_of": "shared.banking.statements.accounts.bank_account_of",
    "shared.banking.statements.storing.finish_storing": "shared.banking.statements.recovery.finish_storing",
    "shared.billing.credit_notes.explain_refunds": "shared.billing.credit_notes.pay_credit_notes_by_refunds",
    "shared.billing.link_status.Line": "shared.billing.link_status.LinkEntry",
    "shared.billing.link_status.Standing": "shared.billing.link_status.LinkStatus",
    "shared.billing.payment_balances.Line": "shared.billing.payment_balances.BalanceRow",
    "shared.billing.payment_balances.Sheet": "shared.billing.payment_balances.PaymentBalances",
    "shared.collection.recorded_returns.News": "shared.collection.recorded_returns.ReturnEvent",
    "shared.collection.run.call_queue.Errands": "shared.collection.run.call_queue.CallSource",
    "shared.collection.run.call_queue.Lane": "shared.collection.run.call_queue.CallQueue",
    "shared.collection.run.call_queue.Pace": "shared.collection.run.call_queue.RateLimit",
    "shared.collection.run.records.Line": "shared.collection.run.records.RunLine",
    "shared.collection.run.records.Pursuit": "shared.collection.run.records.RetryState",
    "shared.collection.run.unknowns.Unknowns": "shared.collection.run.unknowns.UnknownOutcomes",
    "shared.ledger.books.Follower": "shared.ledger.hooks.Follower",
    "shared.ledger.books.adjuster": "shared.ledger.hooks.adjuster",
    "shared.ledger.books.follower": "shared.ledger.hooks.follower",
    "shared.ledger.follow_up.keep_up": "shared.ledger.follow_up.update_tasks",
    "shared.messaging.mails.Letter": "shared.messaging.mails.CustomerMail",
    "shared.messaging.smtp.as_html": "shared.messaging.html_part.as_html",
    "shared.messaging.smtp.message_of": "shared.messaging.message.message_of",
    "shared.providers.gateway.Notice": "shared.providers.gateway.WebhookEvent",
    "shared.providers.gateway.Trace": "shared.providers.gateway.PaymentLookup",
}

_WITH_OLD_NAMES = {name.rpartition(".")[0] for name in NAMES}


class _Finder:
    """An import hook that serves both tables. It imports nothing until an old name is asked for."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, _target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name in MODULES:
            return importlib.util.spec_from_loader(name, _RenamedModule(name, ""))
        if name in _WITH_OLD_NAMES and (spec := importlib.machinery.PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _ModuleWithOldNames(name, spec.origin)
            return spec
        return None


class _RenamedModule(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[self.name] = importlib.import_module(MODULES[self.name])


class _ModuleWithOldNames(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = self._old_name
        super().exec_module(module)

    def _old_name(self, name: str) -> Any:
        if (today := NAMES.get(f"{self.name}.{name}")) is None:
            raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
        module, _dot, attribute = today.rpartition(".")
        return getattr(importlib.import_module(module), attribute)


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
