"""Several machines, played by processes that share nothing but PostgreSQL, a broker of their own and the key file."""

import re
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack

import httpx
import pytest

from shared.collection.run.records import RunLine
from shared.ledger.payments import Payment
from shared.providers.configuration import save_provider
from tests.support import needs
from tests.support.running import Desk
from tests.support.world import rows

ENTRIES = 240


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "It did not happen."
        time.sleep(0.1)
    return result


@pytest.mark.parametrize("database", ["postgresql"])
def test_a_worker_is_killed_in_mid_run_and_the_broker_restarts(world, api, tmp_path):
    desk = Desk(world, "mollie")
    save_provider("mollie", "mollie", {"calls_per_second": 40})
    desk.simulator.latency = 0.3
    for number in range(ENTRIES):
        desk.due("10.00", f"C-{number}")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with ExitStack() as running:

        def started(process):
            running.callback(lambda: (process.kill(), process.wait()))
            return process

        def broker():
            options = ["--bind", "127.0.0.1", "--port", str(port), "--save", ""]
            return started(
                subprocess.Popen([needs.program("redis-server"), *options], cwd=tmp_path, stdout=subprocess.DEVNULL)
            )

        def machine(name, *command):
            (home := tmp_path / name).mkdir()
            shutil.copy(world.settings.home / "keys.json", home)
            own = {"TALLYPORT_HOME": str(home), "TALLYPORT_BROKER_URL": f"redis://127.0.0.1:{port}/0"}
            return started(
                world.spawn(*command, env=own, stdout=None, stderr=running.enter_context((home / "log").open("w")))
            )

        def said(name, pattern):
            return until(lambda: re.search(pattern, (tmp_path / name / "log").read_text()))[0]

        redis = broker()
        workers = [machine(f"worker-{number}", "worker", "--threads", 1) for number in range(3)]
        for name in ("web-0", "web-1"):
            machine(name, "serve", "--port", 0, "--no-jobs")
        webs = [said(name, r"http://[\d.:]+") for name in ("web-0", "web-1")]
        for number in range(3):
            said(f"worker-{number}", "running")
        client = running.enter_context(
            httpx.Client(headers={"Authorization": f"Bearer {api.token}"}, trust_env=False, timeout=60)
        )
        work = client.post(f"{webs[0]}/api/v1/runs").json()["id"]

        until(lambda: len({line.owner for line in rows(RunLine, result="Being sent")}) == 3)
        workers[0].kill()
        redis.kill()
        redis.wait()
        broker()
        until(lambda: client.get(f"{webs[1]}/api/v1/work/{work}").json()["status"] == "Done")
        desk.recover()
        # The workers find the new broker: no web process does work itself.
        again = client.post(f"{webs[1]}/api/v1/runs").json()["id"]
        until(lambda: client.get(f"{webs[0]}/api/v1/work/{again}").json()["status"] == "Done")
    assert desk.moved() == [1000] * ENTRIES
    ours = {payment.provider_payment_id: -payment.collected_amount for payment in rows(Payment)}
    assert ours == {movement.payment_id: movement.amount for movement in desk.simulator.books}
