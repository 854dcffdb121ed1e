"""`tallyport serve` on another port."""

import re

import httpx
import pytest

from shared.core.db import transaction
from shared.core.last_use import last_use
from shared.core.settings import Settings
from tests.support.world import PASSWORD


@pytest.mark.parametrize("database", ["sqlite"])
def test_links_have_the_port_and_the_installation_is_no_copy(world):
    world.provider()
    invoice, user = world.invoice(), world.user()
    world.link(invoice)
    with transaction():
        last_use().base_url = Settings.base_url  # it has run on the usual port before
    with world.spawn("serve", "--port", 0, "--no-jobs", env={"TALLYPORT_BASE_URL": ""}) as server:
        try:
            address = re.search(r"(http://\S+)/office/", server.stderr.readline())[1]
            assert f"Links lead to {address}." in server.stderr.readline()
            with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
                token = re.search(r'"csrf_token"[^>]* value="([^"]+)"', client.get("/office/login").text)[1]
                client.post("/office/login", data={"email": user.email, "password": PASSWORD, "csrf_token": token})
                page = client.get(f"/office/invoices/{invoice.id}").text
        finally:
            server.terminate()
    assert (f"{address}/pay/" in page, "Tallyport is paused" in page) == (True, False)
