"""What some tests need beyond Python. Without it they are skipped, and in CI they fail."""

import os
import shutil
import socket
from pathlib import Path
from urllib.parse import urlsplit

import pytest

ROOT = Path(__file__).resolve().parents[2]
POSTGRES_URL = os.environ.get("TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1:5432/postgres")


def _skip(what):
    """The reason names the test, because pytest's summary folds skips with the same reason into one line."""
    test = os.environ.get("PYTEST_CURRENT_TEST", "A module (collection)").rpartition(" ")[0]
    pytest.skip(f"{test} needs {what}", allow_module_level=True)


def lacking(what):
    if os.environ.get("CI"):
        pytest.fail(f"needs {what}")
    _skip(what)


def shared_file(path):
    """Return the path of a specification or a real bank file in the folder beside the project.

    Without that folder the test is skipped, also in CI. Where the folder is there, a missing file fails in CI.
    """
    if not (ROOT.parent / "shared" / "specs").is_dir():
        _skip("the folder ../shared with specifications and public sample files")
    found = ROOT.parent / "shared" / path
    return found if found.exists() else lacking(f"../shared/{path}")


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or lacking(names[0])


def postgres():
    address = urlsplit(POSTGRES_URL)
    try:
        socket.create_connection((address.hostname, address.port), 1).close()
    except OSError:
        lacking("PostgreSQL")
    return POSTGRES_URL
