"""Six languages, the order in which a locale is chosen, and the order in which a text is looked up."""

import re

import pytest
from babel.messages.pofile import read_po

from shared.collection.built_in_texts import TEXTS
from shared.collection.cms import save_page
from shared.collection.page_texts import PLACEHOLDER, save_texts, texts_for
from shared.core.i18n import PORTAL_LANGUAGES
from shared.ledger.accounts import Customer
from shared.setup.entities import save_entity
from tests.support.needs import ROOT
from tests.support.pages import open_page


@pytest.mark.parametrize("language", [code for code in PORTAL_LANGUAGES if code != "en"])
def test_no_translation_is_missing(language):
    with (ROOT / "translations" / language / "portal.po").open("rb") as source:
        translated = {m.id: m.string for m in read_po(source) if m.id and m.string and not m.fuzzy}
    assert translated.keys() == set(TEXTS.values())
    for english, text in translated.items():
        assert sorted(PLACEHOLDER.findall(text)) == sorted(PLACEHOLDER.findall(english)), text


def test_templates_have_no_words_of_their_own():
    templates = list((ROOT / "portal" / "templates" / "portal").iterdir())
    assert len(templates) > 4
    for template in templates:
        source = template.read_text()
        assert set(re.findall(r"""\bt(?:\.plain)?\(["'](\w+)["']""", source)) <= TEXTS.keys()
        markup = re.sub(r"{{.*?}}|{%.*?%}|{#.*?#}", "", source, flags=re.DOTALL)
        assert re.findall(r"[A-Za-z]+", re.sub(r"<[^>]*>|&nbsp;", "", markup)) == [], template.name


def test_amounts_and_dates_are_in_the_locale(world):
    world.clock.set("2027-03-01 12:00")
    world.provider()
    link = world.link(world.invoice("1234.50", due_in=4))
    for locale, button, due in (
        ("en-GB", "Pay €1,234.50", "Due 5 March 2027"),
        ("en-US", "Pay €1,234.50", "Due March 5, 2027"),
        ("de", "1.234,50 € bezahlen", "Fällig am 5. März 2027"),
        ("fr", "Payer 1 234,50 €", "5 mars 2027"),
        ("nl", "€ 1.234,50 betalen", "5 maart 2027"),
        ("it", "Paga 1.234,50 €", "5 marzo 2027"),
        ("es", "Pagar 1.234,50 €", "5 de marzo de 2027"),
    ):
        page = open_page(world, link, locale)
        assert button in page and due in page and page.root.get("lang") == locale[:2], page.text


def test_locale_is_the_choice_then_the_browsers_the_accounts_and_the_entitys(world):
    save_entity("acme", {"locale": "it"})
    world.provider()
    dutch, plain = world.invoice(customer=Customer("C-9", "Sample", locale="nl")), world.invoice()

    def language(invoice, browser, **query):
        return open_page(world, world.link(invoice), browser, **query).root.get("lang")

    assert language(dutch, "fr", lang="es") == "es"
    assert language(dutch, "ja, fr-CA;q=0.8, de;q=0.5", lang="<x>") == language(dutch, "fr-XX") == "fr"
    assert language(dutch, "ja, *;q=0.1, de;q=0") == language(dutch, ";;,=") == "nl"
    assert language(plain, "ja") == "it"
    assert open_page(world, world.link(plain), "ja").find("//a[@lang]/@href") == [
        f"?lang={c}" for c in PORTAL_LANGUAGES
    ]
    back = world.sandbox.stripe.pay(world.start_paying(plain, lang="es"))
    assert "Pagado. Gracias." in open_page(world, back, "fr")


def test_text_is_looked_up_in_the_order_of_the_rules(app):
    overrides = {
        "de_AT": {"total": "Summe"},
        "de": {"total": "Gesamt", "close": "Zu"},
        "pl": {"total": "Razem"},
        "en": {"total": "Sum", "close": "Shut", "back": "Return"},
    }

    def found(locale):
        return [texts_for(locale, overrides)[key] for key in ("total", "close", "back", "print")]

    assert found("de_AT") == ["Summe", "Zu", "Zurück", "Drucken"]
    assert found("de_CH") == ["Gesamt", "Zu", "Zurück", "Drucken"]
    assert found("pl_PL") == ["Razem", "Shut", "Return", "Print"]
    assert found("en_GB") == ["Sum", "Shut", "Return", "Print"]


def test_texts_and_pages_belong_to_their_entity_and_locale_and_show_at_once(world):
    other = save_entity("other", {"company": "Other AG", "country": "AT"})
    link = world.link(world.invoice())
    assert "Polski" not in open_page(world, link)
    save_texts(world.entity.id, "pl", {"amount_due": "Do zapłaty dla *[company]*"})
    save_texts(other.id, "en", {"amount_due": "Foreign"})
    assert open_page(world, link, "pl-PL").find("//h1//em/text()") == ["Acme GmbH"]
    assert "Amount due" in open_page(world, link) and "Polski" in open_page(world, link)

    page = {"body": "Text", "locale": "de"}
    save_page(None, **page, title="Zweite", position=2)
    save_page(None, **page | {"locale": "de-AT"}, title="Erste", position=1, entity_id=world.entity.id)
    hidden = [save_page(None, **page, title="No", **more).id for more in ({"active": False}, {"entity_id": other.id})]
    footers = [open_page(world, link, locale).find("//a[@data-dialog]/text()") for locale in ("de-AT", "de", "en")]
    assert footers == [["Erste", "Zweite"], ["Zweite"], []]
    assert [world.buyer.get(f"/pages/acme/{page_id}").status_code for page_id in hidden] == [404, 404]
