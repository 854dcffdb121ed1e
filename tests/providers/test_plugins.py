"""Providers as plugins: a fourth one from a package of its own, and what the built-in ones may not do."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

from tests.support.needs import ROOT

SAMPLE = Path(__file__).with_name("sample_plugin")


def wheel(folder, name, entry_points, files):
    """Written here, because a build backend would have to be downloaded."""
    info = f"{name}-0.1.dist-info"
    groups = [
        f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items()) for group, points in entry_points.items()
    ]
    with zipfile.ZipFile(path := folder / f"{name}-0.1-py3-none-any.whl", "w") as archive:
        for member, content in files.items():
            archive.writestr(member, content)
        archive.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: 0.1\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        archive.writestr(f"{info}/entry_points.txt", "\n".join(groups))
        archive.writestr(f"{info}/RECORD", "")
    return path


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=ROOT, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_installed_plugin_collects_and_passes_the_contract(tmp_path):
    declared = tomllib.loads((SAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
    sources = {f"tinypay/{path.name}": path.read_text() for path in (SAMPLE / "tinypay").glob("*.py")}
    # The broken package also claims the name of a built-in provider.
    broken = {"tallyport.gateways": {"broken": "brokenpay:Gateway", "stripe": "brokenpay:Gateway"}}
    wheels = [
        wheel(tmp_path, "tinypay", declared, sources),
        wheel(tmp_path, "brokenpay", broken, {"brokenpay.py": "import an_sdk_that_is_missing"}),
    ]
    python("-m", "pip", "--isolated", "install", "--no-index", "--no-deps", "--target", tmp_path / "site", *wheels)
    tests = [
        "tests/providers/test_contract.py",
        SAMPLE / "stories.py",
        "-k",
        "tinypay",
        "--basetemp",
        tmp_path / "tests",
    ]
    output = python("-m", "pytest", "-q", "-rs", *tests, PYTHONPATH=str(tmp_path / "site"), TEST_DATABASE="sqlite")
    assert int(re.search(r"(\d+) passed", output)[1]) > 30
    assert "optional ability SavesCards" in output and "optional ability PaysWithCards" in output


def test_titles_labels_and_the_payment_page_need_no_sdk():
    script = """
import sys
from shared.providers import registry
assert not any(name.startswith("shared.providers.gateways") for name in sys.modules)
assert registry.is_payout("Stripe Payments Europe Ltd", "") and registry.brand_of("alipay") == "Alipay"
stripe = registry.gateway_class("stripe")({"secret_key": "sk_test_sample", "methods": ["card"]})
print(stripe.test_mode, len(stripe.methods("EUR")), stripe.checkout_origins(), "stripe" in sys.modules)
"""
    assert python("-c", script) == "True 1 ['https://checkout.stripe.com'] False\n"


def test_no_code_outside_the_plugins_names_a_provider():
    files = [path for folder in ("backoffice", "portal", "shared", "static") for path in (ROOT / folder).rglob("*")]
    ours = [path for path in files if path.suffix in (".py", ".html", ".js") and "gateways" not in path.parts]
    quoted = re.compile(r"""(["'])(stripe|mollie|adyen)\1|gateways\.(stripe|mollie|adyen)""", re.IGNORECASE)
    assert [path.name for path in ours if quoted.search(path.read_text(encoding="utf-8"))] == []
