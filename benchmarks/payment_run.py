"""A payment run, compared with the provider's rate limit."""

import json
from collections.abc import Iterator

from benchmarks.harness import COMPANY, Result, benchmark, installation, invoice_table
from sandbox.simulators.server import Sandbox

LIMIT = 100


@benchmark
def measure(scale: float) -> Iterator[Result]:
    count = int(10_000 * scale)
    with Sandbox() as sandbox:
        stripe = sandbox.stripe
        stripe.latency, stripe.calls_per_second = 0.2, LIMIT
        values = {"name": "stripe", "kind": "stripe", "calls_per_second": LIMIT, **stripe.configuration()}
        provider = "[[provider]]\n" + "".join(f"{name} = {json.dumps(value)}\n" for name, value in values.items())
        tokens = (f"C-{n},online,stripe,{','.join(stripe.saved_token())}\n" for n in range(count))
        with installation(COMPANY + provider) as site:
            site.run("import", "invoices", site.write("invoices.csv", invoice_table(count, count)))
            table = "customer_number,type,provider,provider_customer,token\n" + "".join(tokens)
            site.run("import", "instruments", site.write("tokens.csv", table))
            ours = site.run("run", "payments", "--json")
            site.run("check")
        assert json.loads(ours.output)["results"]["Collected"]["count"] == len(stripe.books) == count
    yield Result(
        f"Payment run of {count:,}",
        count / ours.seconds,
        LIMIT,
        "per s",
        None,
        0.85,
        ours.megabytes,
        most_megabytes=250,
    )
