"""Steps in a real browser."""

import re

from axe_playwright_python.base import AXE_SCRIPT

from tests.support.world import PASSWORD

_WCAG = {"runOnly": {"type": "tag", "values": ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa"]}}
# Describing the elements that pass, and sending them to Python, would cost as much as the check itself.
_VIOLATIONS = """async options => {
    const found = await axe.run({...options, resultTypes: ["violations"], selectors: false});
    return found.violations.flatMap(({id, nodes}) => nodes.map(node => `${id}: ${node.html.slice(0, 120)}`));
}"""


def log_in(page, world, role="admin"):
    user = world.user(role)
    page.goto(f"{world.settings.base_url}/office/")
    page.get_by_label("E-mail").fill(user.email)
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Log in").click()


def violations(page):
    """Return the violations of WCAG 2.2 AA that axe-core finds on the page."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE_SCRIPT)
    return page.evaluate(_VIOLATIONS, _WCAG)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).or_(page.get_by_role("link", name=name, exact=True)).first.click()


def go_to(page, item, tab=None):
    """Open an item of the menu, and then one of its tabs. Their names may end in a count."""
    page.get_by_role("navigation", name="Menu").get_by_role("link", name=item).click()
    if tab:
        place = page.get_by_role("main") if item == "Settings" else page.get_by_role("navigation", name=item)
        place.get_by_role("link", name=re.compile(rf"^{tab}( \d.*)?$")).click()


def fill(page, values):
    for label, value in values.items():
        page.get_by_label(label, exact=True).fill(value)
