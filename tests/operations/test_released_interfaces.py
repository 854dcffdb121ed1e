"""A program written against any release keeps working, and what a release has stored is never edited."""

import hashlib
import json

import pytest

from backoffice.cli.base import tallyport
from tests.support import surface
from tests.support.needs import ROOT
from tests.support.release import RELEASES

SURFACES = sorted(RELEASES.glob("*.surface.json"))


def test_every_stored_release_has_its_interfaces_on_record():
    assert "1.0.0.surface.json" in [path.name for path in SURFACES]


@pytest.mark.parametrize("database", ["sqlite"])
@pytest.mark.parametrize("path", SURFACES, ids=lambda path: path.name)
def test_routes_api_commands_functions_and_classes_are_all_still_there(app, path):
    assert surface.breaks(json.loads(path.read_text()), app, tallyport) == []


def test_released_migrations_and_stored_releases_are_unchanged():
    recorded = dict(line.split()[::-1] for line in (RELEASES / "SHA256SUMS").read_text().splitlines())
    stored = {str(path.relative_to(ROOT)) for path in RELEASES.iterdir() if path.name != "SHA256SUMS"}
    assert recorded.keys() >= stored | {"shared/migrations/versions/0001_first_schema.py"}
    assert {name: hashlib.sha256((ROOT / name).read_bytes()).hexdigest() for name in recorded} == recorded


@pytest.mark.parametrize(
    ("old", "new", "fits"),
    [
        ("a b=", "a b= c= *d=", True),
        ("a *b", "a b=", True),
        ("a b", "b a", False),
        ("a b", "a c", False),
        ("a b=", "a b", False),
        ("a b=", "a *b=", False),
        ("a", "a *b", False),
        ("a *b=", "a", False),
        ("a **", "a", False),
    ],
)
def test_a_change_of_parameters_is_a_break_if_an_old_call_would_fail(old, new, fits):
    assert surface.accepts(new, old) is fits


@pytest.mark.parametrize("database", ["sqlite"])
def test_each_kind_of_break_is_noticed(app):
    released = json.loads(SURFACES[0].read_text())
    released["routes"].append("GET /office/gone")
    released["api"]["GET /api/v1/invoices"]["answers"].append("200.data[].gone string")
    released["api"]["POST /api/v1/invoices"]["requires"].remove("application/json.number")
    released["commands"]["tallyport link"]["flags"].append("--gone")
    released["python"]["shared.gone"] = {}
    released["python"]["shared.ledger.books"] |= {"Books.gone": None, "open_books": "gone"}
    assert len(surface.breaks(released, app, tallyport)) == 7
