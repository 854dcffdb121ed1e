"""The statement of account on the customer's own page."""

from flask import Response, request

from portal.account_state import ACCOUNT, AccountVisit, Pages
from portal.blueprint import portal
from portal.documents import pdf_response
from shared.billing.account_statement import AccountStatement, statements_of
from shared.billing.statement_document import file_name, line_text, statement_pdf
from shared.core.db import snapshot

LINES_PER_PAGE = 50


@portal.get(f"{ACCOUNT}/statement")
def statement(link_id: str, tenant: str) -> Response:
    visit = AccountVisit.of(link_id, tenant)
    with snapshot():
        found = statements_of(visit.account.id, visit.entity.id) or [
            AccountStatement(visit.entity, visit.entity.currency)
        ]
    shown = next((each for each in found if each.currency == request.args.get("currency")), found[0])
    pages = Pages.of(len(shown.lines), LINES_PER_PAGE)
    newest = shown.lines[::-1][pages.skipped :][:LINES_PER_PAGE]
    return visit.show(
        "statement",
        statement=shown,
        others=[each for each in found if each is not shown],
        lines=[(line, line_text(line, visit.voice.locale)) for line in newest],
        pages=pages,
    )


@portal.get(f"{ACCOUNT}/statement/pdf")
def statement_document(link_id: str, tenant: str) -> Response:
    visit = AccountVisit.of(link_id, tenant)
    account, entity, locale = visit.account, visit.entity, visit.voice.locale
    return pdf_response(statement_pdf(account, entity, locale=locale), file_name(account, entity, locale))
