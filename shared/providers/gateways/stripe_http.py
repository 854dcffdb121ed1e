"""The HTTP client for Stripe's SDK. Import it only when needed, because the SDK is slow to load."""

from collections.abc import Mapping
from typing import Any

import stripe

from shared.core.call_log import logged_call


class LoggingClient(stripe.HTTPXClient):
    def request(  # type: ignore[override]  # the SDK's own two classes disagree
        self, method: str, url: str, headers: Mapping[str, str], post_data: Any = None
    ) -> tuple[bytes, int, Mapping[str, str]]:
        with logged_call("stripe", method, url) as call:
            content, status, answer_headers = super().request(method, url, headers, post_data)
            call.answered(status, answer_headers)
        return content, status, answer_headers
