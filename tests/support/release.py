"""`python -m tests.support.release VERSION` records a release for later versions: its interfaces, a backup of the demo
with what that must show, and the checksums of these files and of the migrations.
"""

import hashlib
import json
import os
import subprocess
import sys

from backoffice.cli.loading import tallyport
from tests.support import surface
from tests.support.databases import settings_for
from tests.support.demo import running_demo
from tests.support.needs import ROOT
from wsgi import create_app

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
        interfaces = surface.describe(create_app(settings_for(demo["TALLYPORT_HOME"])), tallyport)
        exports = {kind: json.loads(run("export", kind, "--format", "json")) for kind in KINDS}
    facts = {
        "password": demo["Password"],
        "token": demo["API token"],
        "link": "/pay/" + demo["Several invoices"].partition("/pay/")[2],
        "counts": {kind: len(records) for kind, records in exports.items()},
        "last": {kind: records[-1] for kind, records in exports.items()},
    }
    (RELEASES / f"{version}.json").write_text(json.dumps(facts, indent=1, ensure_ascii=False) + "\n")
    (RELEASES / f"{version}.surface.json").write_text(json.dumps(interfaces, indent=0, sort_keys=True) + "\n")
    known = (RELEASES / "SHA256SUMS").read_text()
    with (RELEASES / "SHA256SUMS").open("a") as sums:
        for path in sorted([*RELEASES.glob(f"{version}.*"), *(ROOT / "shared/migrations/versions").glob("*.py")]):
            if (name := str(path.relative_to(ROOT))) not in known:
                print(f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {name}", file=sums)


if __name__ == "__main__":
    main(sys.argv[1])
