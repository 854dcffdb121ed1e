"""An installed Tallyport, away from the checkout. `.ci/install` runs this."""

import json
import os
import re
import subprocess

import httpx
import pytest

from benchmarks.harness import COMPANY, invoice_table
from tests.support.demo import logged_in, running_demo


@pytest.fixture
def program():
    return os.environ["INSTALLED"]


def test_the_demo_has_its_templates_files_and_translations_and_takes_a_payment(program, tmp_path):
    with running_demo([program], tmp_path) as demo, httpx.Client(trust_env=False, follow_redirects=True) as buyer:
        staff = logged_in(demo)
        assert "Rechnungen" in staff.get("/office/", headers={"Accept-Language": "de"}).text
        assert "Freundliche Grüße" in staff.get("/office/mails/templates?locale=de").text
        assert staff.get("/static/office.css").status_code == 200
        number, link = next((label[4:], value) for label, value in demo.items() if label.startswith("Pay "))
        page = buyer.get(link, headers={"Accept-Language": "fr"}).text
        assert "Payer" in page
        form = {
            "entry": re.findall(r'name="entry"[^>]* value="(\d+)"', page),
            "method": re.search(r'"(\w+\.stripe\.card)"', page)[1],
        }
        buyer.post(buyer.post(link, data=form).url, data={"do": "pay"})
        api = {"Authorization": f"Bearer {demo['API token']}"}
        assert staff.get(f"/api/v1/invoices/{number}", headers=api).json()["status"] == "Paid"


def test_the_commands_make_an_installation(program, tmp_path):
    def run(*arguments):
        environment = os.environ | {"TALLYPORT_HOME": str(tmp_path / "home")}
        return subprocess.run(
            [program, *arguments], cwd=tmp_path, env=environment, stdout=subprocess.PIPE, check=True
        ).stdout

    (tmp_path / "setup.toml").write_text(COMPANY)
    (tmp_path / "invoices.csv").write_text(invoice_table(3, 2))
    for arguments in (["init"], ["apply", "setup.toml"], ["import", "invoices", "invoices.csv"], ["check"]):
        run(*arguments)
    assert run("link", "R-0000001").endswith(b"/to/acme\n")
    assert len(json.loads(run("export", "invoices", "--format", "json"))) == 3
