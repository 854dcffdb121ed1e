"""The judge keeps its own account of what Tallyport was told, and reads only the mails that customers get."""

import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, timedelta

WEEK = timedelta(7)
FIRST_STEP = timedelta(7)
PATIENCE = timedelta(70)  # a quiet week, a cut-off mail, an outage and an absent clerk, one after the other
TONES = ("Payment reminder", "Still unpaid", "Final reminder")


class Guilty(BaseException):
    """No handler of the product's may swallow a verdict."""

    def __init__(self, offence, story):
        super().__init__(f"{offence}: {story}")
        self.offence = offence


@dataclass
class Debt:
    customer: str
    due: date
    rest: int
    by_debit: bool = False
    held: bool = False
    under_way: bool = False
    promised: date = date.min
    free_since: date | None = None
    mails: list = field(default_factory=list)  # the day and tone of each mail that listed it


def cents(text):
    return int(re.sub(r"\D", "", text))


class Judge:
    def __init__(self):
        self.debts = {}
        self.credit = Counter()  # by customer. Tallyport chooses the invoices against which it sets this off
        self.with_mandate, self.reviewed = set(), set()
        self.last_mail, self.last_statement = {}, None
        self.seen = Counter()

    def excuse(self, debt, today):
        """Why this debt must not be chased today."""
        reasons = {
            "paid": debt.rest <= 0,
            "not overdue": debt.due >= today,
            "held": debt.held,
            "under way": debt.under_way,
            "promised": debt.promised >= today,
            "to be debited": debt.by_debit and debt.customer in self.with_mandate,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def read_mail(self, customer, subject, text, today):
        tone = next(level for level, start in enumerate(TONES, 1) if subject.startswith(start))
        lines = {number: cents(size) for number, size in re.findall(r"^(INV-\d+), due .* · (.*)$", text, re.M)}
        story = f"{today}, {customer}, {subject}, {lines}"
        if not lines:
            raise Guilty("fees alone", story)
        for number, size in lines.items():
            debt = self.debts[number]
            if reason := self.excuse(debt, today) or (debt.customer != customer and "not theirs"):
                raise Guilty(reason, f"{number}. {story}")
            if not debt.rest - self.credit[customer] <= size <= debt.rest:
                raise Guilty("wrong amount", f"{number} has {debt.rest} open. {story}")
            debt.mails.append((today, tone))
        owed = sum(debt.rest for debt in self.debts.values() if debt.customer == customer) - self.credit[customer]
        if sum(lines.values()) > owed:
            raise Guilty("credit ignored", f"{owed} is owed in all. {story}")
        if tone > max(len(self.debts[number].mails) for number in lines):
            raise Guilty("step left out", story)
        if today - self.last_mail.get(customer, date.min) < WEEK:
            raise Guilty("two in a week", story)
        if customer not in self.reviewed and (tone == 3 or today - self.last_statement > WEEK):
            raise Guilty("unreviewed", story)
        self.check_fees(re.findall(r"^((?:Reminder fee|Fixed sum).* for INV-\d+) · (.*)$", text, re.M))
        self.last_mail[customer] = today
        self.seen[f"level {tone}"] += 1
        self.seen["by itself"] += customer not in self.reviewed

    def check_fees(self, fees):
        """Each step's fee has an amount of its own, so no invoice may bear the same one twice."""
        if twice := [fee for fee, count in Counter(fees).items() if count > 1]:
            raise Guilty("fee twice", twice)
        self.seen["fees"] += len(fees)

    def end_day(self, today):
        for number, debt in self.debts.items():
            is_due = not self.excuse(debt, today) and today >= debt.due + FIRST_STEP
            debt.free_since = (debt.free_since or today) if is_due and debt.rest > self.credit[debt.customer] else None
            if debt.free_since and not any(tone == 3 for _day, tone in debt.mails):
                since = max([debt.free_since, *(day for day, _tone in debt.mails)])
                if today - since > PATIENCE:
                    raise Guilty("not chased", f"{number} since {since}")

    def end_year(self):
        """After calm weeks, all that may be chased has had three reminders, the last of them a final one."""
        tones = {number: [t for _day, t in d.mails] for number, d in self.debts.items() if d.free_since}
        if short := {number: got for number, got in tones.items() if len(got) < 3 or got[-1] != 3}:
            raise Guilty("not chased", short)
        self.seen["chased to the end"] = len(tones)
