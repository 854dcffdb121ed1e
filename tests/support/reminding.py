"""A clerk who works with reminders, and the mail server that takes them."""

import json

from sandbox.transfers import Transfer
from shared.dunning.plan_editing import StepTerms, save_plan
from shared.dunning.plans import Tone, standard_plan
from shared.dunning.records import Reminder, ReminderStatus
from shared.dunning.running import run_reminders
from shared.messaging.sending import send_waiting
from shared.setup.entities import save_entity
from tests.support.statements import receive
from tests.support.world import fresh, rows

STANDARD = ((7, Tone.FRIENDLY), (21, Tone.SECOND), (35, Tone.FINAL))


class Chaser:
    def __init__(self, world, post):
        self.world, self.post = world, post
        save_entity("acme", {"email": "billing@example.com", "locale": "en"})
        post.use()

    def plan(self, *changes, **for_all):
        """Change the standard plan: the terms of its first steps, and terms for all of them."""
        plan, changes = standard_plan(), [*changes, {}, {}, {}]
        steps = [
            StepTerms(**{"days": days, "tone": tone, "id": step.id} | for_all | own)
            for (days, tone), step, own in zip(STANDARD, plan.steps, changes, strict=False)
        ]
        return save_plan(plan.id, plan.name, "EUR", steps)

    def run(self, **options):
        return run_reminders(self.world.entity.id, **options)

    def mails(self):
        """Send what waits, and return the new mails by the recipient's local part."""
        before = len(self.post.got)
        send_waiting()
        new = {to[0].partition("@")[0]: message for to, message in self.post.got[before:]}
        assert len(new) == len(self.post.got) - before
        return new

    def send(self, after=0):
        """Let days pass, draft, approve everything and send it. Returns the text that each recipient got."""
        self.world.clock.advance(days=after)
        self.run(send=True)
        return {to: text_of(message) for to, message in self.mails().items()}

    def statement(self, *transfers):
        """Import today's statement. With nothing else on it, it has a line that concerns no customer."""
        receive(self.world, *transfers or [Transfer("-1.00", f"Fee {self.world.entity.today}", "Sample Bank")])

    def drafts(self):
        return {draft.account.number: draft for draft in rows(Reminder, status=ReminderStatus.DRAFT)}

    def command(self, *arguments):
        result = self.world.command(*arguments, "--json")
        assert result.exit_code == 0, result.output
        fresh(None)
        return json.loads(result.stdout)


def text_of(message):
    return message.get_body(("plain",)).get_content().replace("\xa0", " ").replace("\r\n", "\n")
