"""The public blueprint."""

from functools import cache

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from portal.language import buyer_locale
from portal.rendering import Localizer, render
from shared.collection.links import BadLink
from shared.collection.page_texts import Wording, language_of
from shared.core.i18n import PORTAL_LANGUAGES

portal = Blueprint("portal", __name__, template_folder="templates")


@portal.after_request
def _protect(response: Response) -> Response:
    response.headers["Referrer-Policy"] = "no-referrer"
    response.headers["X-Robots-Tag"] = "noindex"
    return response


@portal.errorhandler(BadLink)
def _bad_link(_error: BadLink) -> Response:
    return _apology("not_found_heading", "not_found_text", 404)


@portal.errorhandler(HTTPException)
def _trouble(error: HTTPException) -> ResponseReturnValue:
    if request.endpoint == "portal.webhook":
        return error
    return _apology("trouble_heading", "too_many" if error.code == 429 else "trouble_text", error.code or 500)


@portal.route("/account/<path:_rest>", methods=["GET", "POST"])
@portal.route("/pay/<path:_rest>", methods=["GET", "POST"])
def cut_link(_rest: str) -> Response:
    """Answer a link that a mail program has cut short with the page for any bad link."""
    raise BadLink


def _apology(heading: str, text: str, status: int) -> Response:
    language = language_of(buyer_locale(PORTAL_LANGUAGES))
    return render("apology", None, Localizer(_built_in(language), language), status=status, heading=heading, text=text)


@cache
def _built_in(language: str) -> Wording:
    return Wording(language, "", {})
