"""Warnings for whoever edits a plan, where the law of a country may not allow a charge, or not yet.

They are hints and not legal advice. They stop nothing.
"""

from collections.abc import Iterator, Sequence

from shared.core.i18n import _
from shared.dunning.plans import Step, Way
from shared.dunning.rates import rate_table
from shared.ledger.entities import all_entities

_GERMAN_FEE_STRUCK_DOWN = 2_50
_BELGIAN_FEE_CAP = 7_50
# Fourteen days, which begin only after the reminder has arrived.
_WAITING_DAYS = {Way.MAIL: 15, Way.LETTER: 19}


def consumer_warnings(steps: Sequence[Step], country: str) -> list[str]:
    """The translated warnings for these steps, which need not be stored, under the law of a country."""
    overdue = sorted((step for step in steps if not step.is_advance_notice), key=lambda step: step.days)
    warnings = []
    if any(_charges(step) or step.lump_sum for step in steps if step.is_advance_notice):
        warnings.append(_("Nothing is charged before an invoice is overdue, whatever the step says."))
    if any(map(_charges, overdue)):
        warnings += _for_consumers(overdue, country)
    if any(step.lump_sum for step in overdue):
        warnings.append(_("The lump sum is charged only to customers marked as a business, and only in euros."))
        if country in ("CH", "LI", "GB"):
            warnings.append(_("The lump sum rests on EU law. Check whether your contracts allow it."))
    if any(step.interest for step in overdue):
        tables = [rate_table(entity) for entity in all_entities() if entity.country == country]
        warnings += [table.warning for table in tables if table.warning]
        rows = (table.row_on(table.entity.today) for table in tables)
        if any(row and row.consumer is None for row in rows):
            warnings.append(_("The table of interest rates has no rate for consumers, so they pay no interest."))
    return list(dict.fromkeys(warnings))


def _charges(step: Step) -> bool:
    return bool(step.fee or step.interest)


def _for_consumers(steps: list[Step], country: str) -> Iterator[str]:
    first, fees = steps[0], [step for step in steps if step.fee]
    if first.fee and country in ("BE", "NL"):
        yield _("A consumer's first reminder must be free in Belgium and the Netherlands. Charge from a later step.")
    elif first.fee:
        yield _(
            "The first reminder has a fee. A consumer usually owes none for it, unless the due date was agreed by "
            "contract. Every customer who is not marked as a business counts as a consumer."
        )
    if first.interest:
        yield _("Consumers pay interest only from the day after their first reminder, unless due dates are agreed.")
    if country == "DE" and any(step.fee >= _GERMAN_FEE_STRUCK_DOWN or step.way is not Way.LETTER for step in fees):
        yield _("In Germany a consumer's fee may cover only printing and postage. A fee of 2.50 EUR was struck down.")
    if country in ("BE", "NL"):
        charging = next(
            step for step in steps if (step.fee if country == "NL" else _charges(step)) or step is steps[-1]
        )
        waiting = _WAITING_DAYS.get(first.way, 0)
        is_early = min(charging.days - first.days, first.deadline_days) < waiting or first.way is Way.TASK
        if is_early and (fees or country == "BE"):
            yield _(
                "A consumer must first get a free written reminder and 14 days from its arrival. Give the first step "
                "a deadline of at least %(days)s days, and charge no sooner than that after it.",
                days=waiting or _WAITING_DAYS[Way.MAIL],
            )
        if fees or country == "BE":
            yield _("The free reminder must name the exact costs that will follow. Add them to the first step's text.")
    if country == "BE" and any(step.fee > _BELGIAN_FEE_CAP for step in fees):
        yield _("Belgium caps what a consumer pays. For subscriptions a reminder costs at most 7.50 EUR plus postage.")
    if country == "FR":
        yield _("In France a consumer owes interest only after a formal notice, and usually no reminder fees.")
    if country in ("CH", "LI") and fees:
        yield _("In Switzerland a reminder fee is owed only if it was agreed.")
