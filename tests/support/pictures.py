"""Renew the README's pictures from the demo: `python -m tests.support.pictures`. They look best with the font Inter."""

from playwright.sync_api import sync_playwright

from tests.support import needs
from tests.support.demo import logged_in, running_demo

FOLDER = needs.ROOT / "docs" / "images"
SCREENS = {"home": "", "customers": "accounts", "reconciliation": "reconciliation"}


def main():
    with running_demo() as printed, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=needs.program("chromium", "chromium-browser"))
        context = browser.new_context(viewport={"width": 1360, "height": 900}, locale="en-GB")
        office = printed["Back office"]
        context.add_cookies([{"name": "tallyport", "value": logged_in(printed).cookies["tallyport"], "url": office}])
        page = context.new_page()
        page.goto(office)
        if page.get_by_role("button", name="Hide").count():  # the checklist
            page.get_by_role("button", name="Hide").click()
        for name, address in SCREENS.items():
            page.goto(office + address)
            page.screenshot(path=FOLDER / f"{name}.png")
        page.goto(f"{office}accounts?sort=-6")
        page.locator("tbody a").nth(1).click()
        page.screenshot(path=FOLDER / "customer.png")
        page.set_viewport_size({"width": 1000, "height": 700})
        page.goto(next(link for label, link in printed.items() if label.startswith("Pay ")))
        page.screenshot(path=FOLDER / "payment-page.png", full_page=True)


if __name__ == "__main__":
    main()
