"""The docs point at what exists, and pyproject.toml declares what is imported."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.needs import ROOT

OWN = ("backoffice", "portal", "sandbox", "shared")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]


def sources():
    return [ROOT / "wsgi.py", *(path for package in OWN for path in (ROOT / package).rglob("*.py"))]


def test_every_path_that_docs_and_docstrings_name_exists():
    named = re.compile(r"(?<![\w/.-])((?:backoffice|benchmarks|docs|portal|sandbox|shared|tests)/[\w/]+\.(?:py|md))")
    missing = {
        f"{path.name}: {name}"
        for path in (*PAGES, *sources())
        for name in named.findall(path.read_text())
        if not (ROOT / name).exists()
    }
    assert missing == set()


def test_every_link_between_pages_leads_to_a_page_and_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []


def test_everything_that_is_imported_is_declared_with_a_lower_bound():
    extras = [line for name, lines in PROJECT["optional-dependencies"].items() if name != "dev" for line in lines]
    declared = {canonicalize_name(found.name): found for found in map(Requirement, [*PROJECT["dependencies"], *extras])}
    assert [name for name, found in declared.items() if ">=" not in str(found.specifier)] == []
    imported = set()
    for node in (node for path in sources() for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            imported.add(node.module.partition(".")[0])
    providers = packages_distributions()
    outside = imported - {*OWN, "wsgi", *sys.stdlib_module_names}
    assert [name for name in outside if declared.keys().isdisjoint(map(canonicalize_name, providers[name]))] == []


def test_no_two_jobs_share_a_name():
    """The later one would silently replace the earlier."""
    sources = (path.read_text() for package in ("shared", "backoffice") for path in (ROOT / package).rglob("*.py"))
    names = [name for source in sources for name in re.findall(r'@job\(\s*"([^"]+)"', source)]
    assert len(names) > 20 and [name for name in names if names.count(name) > 1] == []
