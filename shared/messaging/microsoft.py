"""Access tokens for sending through Microsoft 365, from OAuth's client credentials grant."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from urllib.parse import quote

import httpx

from shared.core import clock
from shared.core.errors import Refusal
from shared.core.i18n import _

LOGIN_URL = "https://login.microsoftonline.com"
SMTP_HOST, SMTP_PORT = "smtp.office365.com", 587
SCOPE = "https://outlook.office365.com/.default"

_TIMEOUT_SECONDS = 30
_RENEW_BEFORE = timedelta(minutes=5)


@dataclass(frozen=True)
class Application:
    """An app registration in Microsoft Entra."""

    tenant_id: str
    client_id: str
    client_secret: str = field(repr=False)


# Each process keeps its token in memory, with the time at which to renew it. No token is ever stored.
_tokens: dict[Application, tuple[str, datetime]] = {}


def cached_token(application: Application) -> str | None:
    token, renew_at = _tokens.get(application, (None, clock.now()))
    return token if clock.now() < renew_at else None


def new_token(application: Application) -> str:
    """Ask Microsoft for a token and keep it. Raises a Refusal that names the cause if there is none."""
    url = f"{LOGIN_URL}/{quote(application.tenant_id, safe='')}/oauth2/v2.0/token"
    credentials = {"client_id": application.client_id, "client_secret": application.client_secret}
    _tokens.clear()
    try:
        form = {"grant_type": "client_credentials", "scope": SCOPE, **credentials}
        response = httpx.post(url, data=form, timeout=_TIMEOUT_SECONDS, trust_env=False)
    except httpx.HTTPError as error:
        raise Refusal(_("Microsoft's login service does not answer (%(cause)s).", cause=type(error).__name__)) from None
    try:
        answer = response.json()
        if response.is_success:
            token, lifetime = str(answer["access_token"]), timedelta(seconds=int(answer["expires_in"]))
            _tokens[application] = token, clock.now() + lifetime - _RENEW_BEFORE
            return token
        # The first line has the AADSTS code and its meaning. Trace ids follow.
        cause = (answer.get("error_description") or answer["error"]).splitlines()[0][:400]
    except (ValueError, LookupError, TypeError, AttributeError):
        cause = f"HTTP {response.status_code}"
    raise Refusal(_("Microsoft gave no access token: %(cause)s", cause=cause))
