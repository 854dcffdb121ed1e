"""Downloading Adyen's Settlement details reports, one for each batch, as a report user."""

import base64
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import quote

from shared.core.errors import Refusal
from shared.core.i18n import N_
from shared.providers.account import Check
from shared.providers.balances import BalancePage, FetchRequest, patiently, permission_check
from shared.providers.gateway import Unknown, detailed
from shared.providers.gateways.adyen_reports import read_report
from shared.providers.gateways.adyen_terms import refusal
from shared.providers.wire import JsonApi, Unsuccessful

_NAME = re.compile(r"settlement_detail_report_batch_(\d{1,9})(_[\w-]{1,60})?\.(csv|xlsx|tsv)")
# A fetch stops trying later batches after this many unreadable reports, since a server may answer every request with a
# login page.
_MOST_FAULTS = 3
_MOST_GAPS = 50  # the most missing batches that one fetch asks for, the newest first


class AdyenBalance:
    def __init__(self, configuration: Mapping[str, Any]) -> None:
        self._merchant = configuration["merchant_account"]
        user, secret = configuration.get("report_user"), configuration["report_password"]
        login = base64.b64encode(f"{user}:{secret}".encode()).decode()
        host = f"https://ca-{'live' if configuration.get('live_prefix') else 'test'}.adyen.com"
        # A webhook names the address too, but outside its signature. So the address is built here.
        base = (
            f"{configuration.get('api_base') or host}/reports/download/MerchantAccount/{quote(self._merchant, safe='')}"
        )
        headers = {"Authorization": f"Basic {login}"} if user else {"X-API-Key": secret}
        self._api = JsonApi(base, headers, refusal, provider="adyen")

    def check(self) -> list[Check]:
        """Ask for a batch that cannot exist. A user with the role is told so, and any other is refused."""
        return [permission_check("Merchant Report Download role", lambda: self._download(_usual_name(0)))]

    def fetch(self, request: FetchRequest) -> Iterator[BalancePage]:
        """Read what is new. A report that cannot be read is named at the end, so that it holds up no other."""
        faults: list[str] = []
        yield from self._walk(request, faults)
        if faults:
            raise Unsuccessful(Unknown(detailed(N_("A report could not be read"), faults[0])))

    def _walk(self, request: FetchRequest, faults: list[str]) -> Iterator[BalancePage]:
        """Read the batches that webhooks announced, the gaps between them, and then the later and earlier ones.

        Batch numbers are consecutive, so a report can be found without its webhook.
        """
        batch = partial(self._batch, faults)
        ours = (event for event in request.announcements if event.get("merchantAccountCode") == self._merchant)
        found = filter(None, (_NAME.fullmatch(str(event.get("pspReference"))) for event in ours))
        names = {int(name[1]): name[0] for name in found}
        known = sorted({*names, *request.reports})
        first, last = (known[0], known[-1]) if known else (1, 0)
        between = (number for number in range(last, first, -1) if number not in request.reports)
        gaps = [number for number, _place in zip(between, range(_MOST_GAPS), strict=False)]
        for number in sorted({*names, *gaps} - request.reports):
            if page := batch(number, names.get(number)):
                yield page
        passed = request.bookmark.get("passed", 0)  # the last batch that closed before the first day
        number = max(last, passed) + 1
        while len(faults) < _MOST_FAULTS and (page := batch(number)):
            yield BalancePage(bookmark={"passed": number}) if _is_before(page, request) else page
            number += 1
        if known and not passed:
            number = first - 1
            while number > 0 and not faults and (page := batch(number)) and not _is_before(page, request):
                yield page
                number -= 1
            if not faults:
                yield BalancePage(bookmark={"passed": number})

    def _batch(self, faults: list[str], number: int, name: str | None = None) -> BalancePage | None:
        name = name or _usual_name(number)
        if (content := patiently(partial(self._download, name))) is None:
            return None
        try:
            pages = read_report(content) if len(content.strip().splitlines()) > 1 else {}
        except Refusal as refused:
            faults.append(f"{name}. {' '.join(str(refused).splitlines()[:3])}")
            return BalancePage()
        return replace(pages.get(self._merchant, BalancePage()), reports=[number])

    def _download(self, name: str) -> bytes | None:
        try:
            return self._api.send("GET", name).content
        except Unsuccessful as unsuccessful:
            if unsuccessful.status == 404:
                return None
            raise


def _usual_name(number: int) -> str:
    return f"settlement_detail_report_batch_{number}.csv"


def _is_before(page: BalancePage, request: FetchRequest) -> bool:
    return bool(page.lines) and all(line.at < request.since for line in page.lines)
