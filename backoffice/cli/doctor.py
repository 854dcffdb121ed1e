"""The command that examines an installation."""

import logging
from collections import Counter

import click

from backoffice.cli.base import Needs, emit, in_app, tallyport, wants_json
from shared.core import call_log
from shared.operations.doctor import Health, examine

_COLOURS = {Health.OK: "green", Health.WARNING: "yellow", Health.PROBLEM: "red"}


@tallyport.command()
@click.option("--offline", is_flag=True, help="Do not try the public address, the mail server and the providers.")
@in_app(installed=False, needs=Needs.DOMAIN)
def doctor(offline: bool) -> None:
    """Say what is wrong with this installation, and how to mend it. Exits with 1 if there is a problem."""
    call_log.log.setLevel(logging.ERROR)  # the findings say the same in plain words
    findings = []
    for finding in examine(offline=offline):
        findings.append(finding)
        if not wants_json():
            mark = click.style(finding.health.ljust(8), _COLOURS[finding.health])
            click.echo(f"{mark} {finding.subject}: {finding.text}")
            if finding.remedy:
                click.echo(f"{'':8} → {finding.remedy}")
    counts = Counter(finding.health for finding in findings)
    problems, warnings = counts[Health.PROBLEM], counts[Health.WARNING]
    document = {"ok": not problems, "findings": [vars(finding) for finding in findings]}
    emit(document, f"\nProblems: {problems}. Warnings: {warnings}.", failed=bool(problems))
