"""The demo, as `tallyport demo` starts it."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager

import httpx

from tests.support.needs import ROOT


@contextmanager
def running_demo(command=(sys.executable, "-m", "wsgi"), cwd=ROOT):
    """Run the demo, and yield what it printed, by label."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("TALLYPORT_", "PYTHONPATH"))
    }
    with subprocess.Popen(
        [*command, "demo", "--port", "0"], cwd=cwd, env=environment, stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            lines = list(
                iter(lambda: demo.stdout.readline() or "Ready. Stop it with Ctrl+C.\n", "Ready. Stop it with Ctrl+C.\n")
            )
            assert lines, "The demo did not start."
            yield {label: value.strip() for label, _colon, value in (line.partition(":") for line in lines)}
        finally:
            demo.terminate()


def logged_in(printed):
    client = httpx.Client(base_url=printed["Back office"].removesuffix("/office/"), trust_env=False, timeout=60)
    token = re.findall(r'"csrf_token"[^>]* value="([^"]+)"', client.get("/office/login").text)[0]
    client.post("/office/login", data={"email": printed["Login"], "password": printed["Password"], "csrf_token": token})
    return client


def _kind_of(link, row):
    """Links are of one kind if they differ only in ids and in the values and order of their parameters."""
    path, _mark, query = link.partition("?")
    names = frozenset(re.findall(r"([^&=]+)=[^&]*", query))
    if path.endswith((".csv", ".xlsx")):
        # A list's file is fetched with each set of filters, and sorted. Only its page is tried with both at once.
        return path, names & {"as", "sort"} if "sort" in names else names
    return re.sub(r"\d+", "1", path), names, *re.findall(r'class="badge (\w+)', row)[:1]


def crawl(client, most=6):
    """Follow every link, to `most` records of a kind and status. Returns one address for each screen."""
    waiting, seen, visits, screens = ["/office/"], {"/office/"}, {}, {}
    while waiting:
        address = waiting.pop(0)
        response = client.get(address, follow_redirects=True)
        assert response.status_code == 200, address
        if "text/html" not in response.headers["content-type"]:
            continue
        screens.setdefault(re.sub(r"\d+", "1", address.partition("?")[0]), address)
        for link, row in re.findall(r'href="(/office/[^"#]*)"(?=(.*))', response.text):
            link = link.replace("&amp;", "&")
            kind = _kind_of(link, row)
            if link not in seen and visits.get(kind, 0) < (1 if "?" in link else most):
                visits[kind] = visits.get(kind, 0) + 1
                seen.add(link)
                waiting.append(link)
    return screens
