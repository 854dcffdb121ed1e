import json

import pytest

from shared.jobs.schedules import all_schedules, fire_due
from shared.jobs.work import perform
from shared.setup.entities import save_entity
from tests.support.running import Desk
from tests.support.world import fresh


class Office(Desk):
    """A company with Stripe, whose operator uses the commands and leaves the rest to the schedules."""

    def command(self, *arguments):
        result = self.world.command(*arguments, "--json")
        assert result.exit_code == 0, result.output
        fresh(None)
        return json.loads(result.stdout)

    def steps(self, *flags):
        """The dry run: number, step, amount and the gate's code for each step."""
        found = self.command("run", "payments", "--dry-run", *flags)["steps"]
        return [(s["number"], s["step"], s["amount"], s["objection"] and s["objection"]["code"]) for s in found]

    def collect(self):
        """Run the command, and return all that the provider has charged so far."""
        self.command("run", "payments")
        return self.moved()

    def let_pass(self, **span):
        """Let the time pass, and the schedules fire that are due then."""
        all_schedules()
        self.world.clock.advance(**span)
        for work_id in fire_due():
            perform(work_id)
        fresh(None)
        return self.moved()


@pytest.fixture
def office(world):
    return Office(world, "stripe")


@pytest.fixture
def post(world, post_office):
    """A mail server that is set up, and down until it is opened."""
    save_entity("acme", {"email": "billing@example.com"})
    post_office.use()
    return post_office
