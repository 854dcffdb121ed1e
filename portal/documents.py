"""What the payment page links to: receipt, document, QR code, CMS pages and logo."""

from io import BytesIO

from flask import Response, redirect, request, send_file
from flask.typing import ResponseReturnValue

from portal.blueprint import portal
from portal.language import buyer_locale
from portal.page_state import PageState
from portal.pay import PAGE
from portal.rendering import Localizer, render
from portal.storefront import storefront_at
from shared.billing.documents import pdf_of
from shared.collection.branding import logo_of
from shared.collection.cms import CmsPage
from shared.collection.links import BadLink
from shared.collection.markdown import document_html
from shared.core.db import get

# A browser can run the scripts of an SVG file that is opened by itself. This policy lets it run and load nothing.
_INERT = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"


@portal.get(f"{PAGE}/receipt")
def receipt(link_id: str, tenant: str) -> ResponseReturnValue:
    visit = PageState.of(link_id, tenant)
    if visit.state == "expired" or not visit.receipts:
        return redirect(visit.url(), 303)
    return render("receipt", visit.front, visit.voice, visit=visit)


@portal.get(f"{PAGE}/documents")
def documents(link_id: str, tenant: str) -> ResponseReturnValue:
    """List the documents of a link with many. The addresses are relative, since its id alone can be a kilobyte long."""
    visit = PageState.of(link_id, tenant)
    if visit.state == "expired":
        return redirect(visit.url(), 303)
    listed = [(label, url.removeprefix(f"{visit.path}/")) for label, url in visit.documents]
    return render("documents", visit.front, visit.voice, visit=visit, documents=listed)


@portal.get(f"{PAGE}/documents/<int:invoice_id>")
def document(link_id: str, tenant: str, invoice_id: int) -> Response:
    visit = PageState.of(link_id, tenant)
    held = visit.state != "expired" and invoice_id in (line.invoice_id for line in visit.standing.lines)
    if not held or (pdf := pdf_of(invoice_id)) is None:
        raise BadLink
    return pdf_response(pdf.content, pdf.name)


def pdf_response(content: bytes, name: str) -> Response:
    response = send_file(BytesIO(content), "application/pdf", download_name=name)
    response.headers["Cache-Control"] = "no-store"
    return response


@portal.get(f"{PAGE}/transfer.svg")
def transfer_code(link_id: str, tenant: str) -> Response:
    return transfer_code_of(PageState.of(link_id, tenant))


def transfer_code_of(visit: PageState) -> Response:
    visit.choose(request.args.getlist("entry"), None, request.args.get("partial", ""))
    transfer = visit.transfer
    if visit.state != "payable" or transfer is None or not transfer.has_code:
        raise BadLink
    return Response(transfer.epc_svg(), mimetype="image/svg+xml")


@portal.get("/pages/<tenant>/<int:page_id>")
def cms_page(tenant: str, page_id: int) -> Response:
    front = storefront_at(tenant)
    if page_id not in (page.id for page in front.pages):
        raise BadLink
    page = get(CmsPage, page_id)
    locale = buyer_locale(front.languages, chosen=page.locale)
    return render("cms", front, Localizer(front.wording(locale), locale), page=page, body=document_html(page.body))


@portal.get("/pages/<tenant>/logo")
def logo(tenant: str) -> Response:
    if (stored := logo_of(tenant)) is None:
        raise BadLink
    headers = {"Content-Security-Policy": _INERT, "Cache-Control": "public, max-age=86400"}
    return Response(stored.content, headers=headers, content_type=stored.content_type)
