"""What guards every route: security headers, size limits and rate limits."""

from typing import Any

from flask import Flask, Response, request, session
from flask_limiter import ApplicationLimit, Limiter
from flask_limiter.util import get_remote_address

from shared.core.limits import MAX_PUBLIC_FORM_BYTES
from shared.core.settings import Settings, settings

_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
_MOST_SELECTION_BYTES = 8 * 2**20  # the packed ids of many millions of rows


def _is_local() -> bool:
    """Whether the client is on this machine, and so is not rate-limited.

    Without TALLYPORT_PROXIES, every client behind a local proxy has this address, and they must not share one limit.
    """
    return get_remote_address() in ("127.0.0.1", "::1")


def _is_public_page() -> bool:
    return request.blueprint in ("portal", "security", "door") and not request.path.startswith("/webhooks/")


def init_app(app: Flask, settings: Settings) -> None:
    limits: list[Any] = [
        ApplicationLimit("600 per minute", scope="pages", exempt_when=lambda: not _is_public_page()),
        ApplicationLimit("60 per minute", scope="forms", methods=["POST"], exempt_when=lambda: not _is_public_page()),
        # Providers and billing systems send a lot, so only their failures count.
        ApplicationLimit(
            "120 per minute",
            scope="failures",
            deduct_when=lambda r: r.status_code in (400, 401, 404),
            exempt_when=_is_staff,
        ),
    ]
    shared_store = settings.broker_url if (settings.broker_url or "").startswith("redis") else None
    limiter = Limiter(
        get_remote_address,
        application_limits=limits,
        storage_uri=shared_store or "memory://",
        in_memory_fallback_enabled=shared_store is not None,
        headers_enabled=False,
    )
    limiter.request_filter(_is_local)
    limiter.init_app(app)
    app.before_request(_limit_size)
    app.after_request(_add_headers)


def _is_staff() -> bool:
    return request.blueprint == "office" and "_user_id" in session


def _limit_size() -> None:
    """Keep requests small, except those of staff and of the API, which checks its token before it reads a body."""
    if not _is_staff() and not request.path.startswith("/api/"):
        request.max_content_length = MAX_PUBLIC_FORM_BYTES
    elif "/bulk/" in request.path:
        request.max_form_memory_size = _MOST_SELECTION_BYTES


def _add_headers(response: Response) -> Response:
    response.headers.setdefault("X-Content-Type-Options", "nosniff")
    if settings().is_https:
        response.headers.setdefault("Strict-Transport-Security", "max-age=31536000")
    if response.status_code == 429:
        response.headers.setdefault("Retry-After", "60")
    if request.endpoint != "static":
        response.headers.setdefault("Content-Security-Policy", _POLICY)
        response.headers.setdefault("Referrer-Policy", "same-origin")
        response.headers.setdefault("Cache-Control", "no-store")
    return response
