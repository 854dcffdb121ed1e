"""The public blueprint."""

from flask import Blueprint, Response, g

portal = Blueprint("portal", __name__, template_folder="templates")


@portal.after_request
def _protect(response: Response) -> Response:
    # A browser applies form-action to the redirect after a form as well, so the providers' checkouts are named.
    targets = " ".join(["'self'", *g.get("checkout_origins", ())])
    policy = f"default-src 'self'; base-uri 'none'; frame-ancestors 'none'; form-action {targets}"
    response.headers.setdefault("Content-Security-Policy", policy)
    response.headers["Referrer-Policy"] = "no-referrer"
    response.headers["X-Robots-Tag"] = "noindex"
    return response
