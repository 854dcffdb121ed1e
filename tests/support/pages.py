"""The payment page as a buyer reads and sends it."""

from lxml import html


class Page:
    def __init__(self, response):
        self.response, self.root = response, html.fromstring(response.text)
        self.text = " ".join(" ".join(self.root.body.itertext()).split())

    def __contains__(self, words):
        return words in self.text

    def find(self, path):
        return self.root.xpath(path)

    def form(self, method=None):
        """Return what the pay button sends if nothing but the way to pay is touched."""
        sent = {}
        for name, value in self.root.get_element_by_id("pay").form_values():
            sent.setdefault(name, []).append(value)
        return sent | ({"method": [self.key(method)]} if method else {})

    @property
    def methods(self):
        return [key.partition(".")[2] or key for key in self.find("//input[@name='method']/@value")]

    def key(self, method):
        return self.find("//input[@name='method']/@value")[self.methods.index(method)]


def open_page(world, link, language="en", **query):
    headers = {"Accept-Language": language}
    return Page(world.buyer.get(link, query_string=query or None, headers=headers, follow_redirects=True))
