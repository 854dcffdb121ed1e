"""What holds for every route."""

import json
import os
import re
import subprocess
import threading

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from openapi_spec_validator import validate
from schemathesis.checks import not_a_server_error
from schemathesis.generation import GenerationMode
from schemathesis.specs.openapi.checks import response_schema_conformance

from shared.access.tokens import ApiToken
from shared.billing.invoices import Invoice
from shared.core import clock
from shared.jobs import dispatch
from tests.support import needs
from tests.support.api import invoice_body
from tests.support.world import rows


def test_tokens_are_stored_hashed_and_can_be_revoked(world):
    token = world.command("tokens", "add", "shop", "--role", "viewer").stdout.strip()
    assert token[3:] not in str(vars(rows(ApiToken)[0]))

    def status():
        return world.buyer.get("/api/v1/invoices", headers={"Authorization": f"Bearer {token}"}).status_code

    assert status() == 200
    world.command("tokens", "revoke", "shop")
    assert status() == 401


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_the_same_key_twice_at_once_makes_one_record(api):
    api.invoice("A", "100.00")
    body, both, answers = {"customer_number": "C-1", "amount": "-10.00"}, threading.Barrier(2), []

    def send():
        both.wait()
        answers.append(api.send("POST", "/payments", body, key="k-1"))

    for thread in [dispatch.in_thread(send), dispatch.in_thread(send)]:
        thread.result()
    assert ([answer.status_code for answer in answers], answers[0].json) == ([201, 201], answers[1].json)
    assert {answer.headers.get("Idempotent-Replayed") for answer in answers} == {None, "true"}
    other = api.send("POST", "/payments", body | {"amount": "-11.00"}, key="k-1")
    assert (other.status_code, other.json["detail"]) == (422, "This idempotency key was used for another request.")
    assert len(api.get("/payments")["data"]) == 1


def test_a_batch_is_all_or_nothing_and_pages_by_cursor(api):
    bodies = [invoice_body(f"R-{number}", "10.00") for number in range(1000)]
    assert "more decimal places" in api.refused("/invoices/batch", invoices=[*bodies[:5], invoice_body("X", "1.001")])
    assert "invoices.1.date" in api.refused("/invoices/batch", invoices=[bodies[0], bodies[1] | {"date": "soon"}])
    assert "1000" in api.refused("/invoices/batch", invoices=[*bodies, invoice_body("X", "1.00")])
    assert rows(Invoice) == []
    assert len(api.send("POST", "/invoices/batch", {"invoices": bodies}, key="batch").json["data"]) == 1000
    first = api.get("/invoices?limit=600")
    second = api.get(f"/invoices?limit=600&cursor={first['next']}")
    assert ([i["number"] for i in first["data"] + second["data"]], second["next"]) == (
        [b["number"] for b in bodies],
        None,
    )
    assert "known with 10.00 EUR, not 11.00 EUR" in api.refused("/invoices", **invoice_body("R-1", "11.00"))


def test_updated_since_and_events_tell_what_was_paid(api):
    for number in "ABC":
        api.invoice(number, "10.00")
    api.world.clock.advance(hours=1)
    since = clock.now().strftime("%Y-%m-%dT%H:%M:%SZ")
    api.pay("15.00", "B", "C")
    changed = api.get(f"/invoices?updated_since={since}")["data"]
    assert [(invoice["number"], invoice["outstanding_amount"]) for invoice in changed] == [("B", "0.00"), ("C", "5.00")]
    assert [invoice["number"] for invoice in api.get("/invoices?status=Paid&customer_number=C-1")["data"]] == ["B"]
    events = sorted(event["type"] for event in api.get("/events")["data"])
    assert events == ["balance.created", "balance.created", "invoice.paid", "payment.collected"]


def test_a_run_is_started_as_work(api):
    api.world.provider()
    api.invoice("A", "10.00")
    assert [step["step"] for step in api.get("/runs/preview")["data"]] == ["Invite"]
    work = api.send("POST", "/runs", key="run").json
    assert dispatch.wait_for([work["id"]], 30)
    assert api.get(f"/work/{work['id']}")["message"] == "Run 1 is done. Invited: 1"
    assert api.get("/runs/1")["results"] == {"Invited": {"count": 1, "sums": {"EUR": "10.00"}}}


@pytest.mark.parametrize(
    ("method", "path", "more", "status"),
    [
        ("GET", "/nothing", {}, 404),
        ("DELETE", "/invoices", {}, 405),
        ("POST", "/payments", {"data": "{", "content_type": "application/json"}, 400),
        ("POST", "/payments", {"data": "[" * 100_000, "content_type": "application/json"}, 400),
        ("POST", "/entries/1/cancel", {"data": "freed_money=refund"}, 415),
    ],
)
def test_errors_are_problems(api, method, path, more, status):
    response = api.send(method, path, **more)
    assert (response.status_code, response.mimetype, response.json["status"]) == (
        status,
        "application/problem+json",
        status,
    )


def test_no_generated_request_gives_a_500_and_answers_fit_the_specification(api, server):
    api.world.provider()
    api.invoice("1", "100.00", customer_number="1")
    api.invoice("2", "-5.00", customer_number="1")
    api.pay("50.00", "1", customer="1")
    api.post("/refunds", payment_id=1, amount="1.00", reason="Returned")
    spec = api.world.buyer.get("/api/v1/openapi.json").json
    validate(spec)
    assert (spec["openapi"], "POST" in api.world.buyer.get("/api/v1/docs").text) == ("3.1.0", True)
    examples = int(os.environ.get("EXAMPLES", 3))
    for found in schemathesis.openapi.from_dict(spec).get_all_operations():

        @settings(
            max_examples=examples,
            derandomize=True,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(st.one_of(*(found.ok().as_strategy(mode) for mode in GenerationMode)), st.booleans())
        def send(case, real):
            if real and case.path_parameters:
                case.path_parameters = dict.fromkeys(case.path_parameters, 1)
            response = case.call(base_url=server, headers={"Authorization": f"Bearer {api.token}"})
            case.validate_response(response, checks=[not_a_server_error, response_schema_conformance])

        send()
    dispatch.wait_for(range(1000), 60)


def test_the_integration_guide_works(api, server):
    needs.program("curl")
    api.world.provider()
    calls = re.findall(r"```sh\n(curl.*?)```", (needs.ROOT / "docs/api.md").read_text(), re.DOTALL)
    answers = []
    for call in calls:
        script = f"API={server}/api/v1 TOKEN={api.token} no_proxy=127.0.0.1; export no_proxy\n{call}"
        answers.append(json.loads(subprocess.run(["sh", "-c", script], capture_output=True, check=True).stdout))
    invoice, payment, paid, balances, changed, entry, adopted = answers
    assert (changed["status"], changed["outstanding_amount"]) == ("Open", "11.00")
    assert invoice["link"].startswith(f"{server}/pay/")
    assert (payment["status"], [i["number"] for i in paid["data"]]) == ("Collected", [invoice["number"]])
    assert ([b["amount"] for b in balances["data"]], adopted["entry_ids"]) == (["-119.00"], [entry["id"]])
