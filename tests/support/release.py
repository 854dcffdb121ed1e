"""`python -m tests.support.release VERSION` keeps a backup of the demo, and what it must show, for later versions."""

import json
import os
import subprocess
import sys

from tests.support.demo import running_demo
from tests.support.needs import ROOT

RELEASES = ROOT / "tests" / "releases"
KINDS = ("invoices", "entries", "payments", "settlements", "refunds", "balances", "statement-items", "instruments")


def main(version):
    RELEASES.mkdir(exist_ok=True)
    with running_demo() as demo:

        def run(*arguments):
            home = os.environ | {"TALLYPORT_HOME": demo["TALLYPORT_HOME"]}
            return subprocess.run(
                [sys.executable, "-m", "wsgi", *arguments], env=home, check=True, capture_output=True
            ).stdout

        run("backup", RELEASES / f"{version}.backup")
        exports = {kind: json.loads(run("export", kind, "--format", "json")) for kind in KINDS}
    facts = {
        "password": demo["Password"],
        "token": demo["API token"],
        "link": "/pay/" + demo["Several invoices"].partition("/pay/")[2],
        "counts": {kind: len(records) for kind, records in exports.items()},
        "last": {kind: records[-1] for kind, records in exports.items()},
    }
    (RELEASES / f"{version}.json").write_text(json.dumps(facts, indent=1, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
