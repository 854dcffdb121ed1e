"""A customer who manages their cards and mandate on their own page, without JavaScript."""

from urllib.parse import urljoin

from shared.collection.customer_links import make_customer_link
from shared.selfservice.mandate_records import MandateSettings, save_mandate_settings
from shared.setup.entities import save_entity
from tests.support.pages import Page
from tests.support.world import fresh

IBAN = "DE02120300000000202051"


def allow_mandates(world, **settings):
    save_entity("acme", {"street": "Musterstraße 1", "postal_code": "10115", "city": "Berlin"})
    save_mandate_settings(world.entity, MandateSettings(enabled=True, **settings))


class Visitor:
    def __init__(self, world, account, entity=None):
        self.client, self.link = world.buyer, make_customer_link(fresh(account), entity or world.entity)

    def open(self, part=""):
        return Page(self.client.get(part if "://" in part else self.link + part, follow_redirects=True))

    def send(self, page, **changes):
        """Send the page's last form as it stands, with these changes."""
        form, sent = (
            [form for form in page.root.forms if form.method == "POST" and form.xpath("ancestor::main")][-1],
            {},
        )
        for name, value in form.form_values():
            sent.setdefault(name, []).append(value)
        return self.client.post(urljoin(self.link, form.action), data=sent | changes)

    def pay(self, page, **changes):
        form = page.root.get_element_by_id("pay")
        return self.client.post(urljoin(self.link, form.action), data=page.form() | changes)

    def start_saving(self, replace=None):
        """Agree to saving a card, and return the provider's page."""
        page = self.open(f"/methods/{replace.id}/replace" if replace else "/methods/card")
        response = self.send(page, consent=page.find("//input[@name='method']/@value"))
        assert response.status_code == 303, response.text
        return response.location

    def review(self, **fields):
        return Page(self.send(self.open("/methods/mandate"), **{"iban": IBAN, "city": "Köln"} | fields))

    def sign(self, **fields):
        response = self.send(self.review(**fields), step="accept", declared="on")
        assert response.status_code == 303, Page(response).text
        return self.open(urljoin(self.link, response.location))
