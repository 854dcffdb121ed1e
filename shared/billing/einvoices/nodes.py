"""Opening XML from outside safely, and finding values in it by path, whatever its namespaces."""

import base64
import binascii
import io
import re
from datetime import date
from decimal import Decimal
from typing import Any

from lxml import etree

from shared.core.errors import Refusal
from shared.core.i18n import _

MAX_XML_BYTES = 40 * 2**20  # room for an attached PDF of 20 MB in base64
_MOST_TAGS = 2_000_000
_SAFE: dict[str, Any] = {"resolve_entities": False, "load_dtd": False, "no_network": True}
_START = re.compile(r"\s*<(\?xml|!|[A-Za-z_][\w.:-]*(\s+[\w:.-]+\s*=|\s*/?>\s*(<|$)))")
_NAMESPACE = re.compile(rb'(xmlns(?::\w{1,40})?=")([^"<>]{1,300}")')
_NUMBER = re.compile(r"[-+]?([0-9]{1,20}(\.[0-9]{0,20})?|\.[0-9]{1,20})")
_DAY = re.compile(r"([0-9]{4})-?([0-9]{2})-?([0-9]{2})([TZ+ -].*|[0-9]{4,6})?")


class Node:
    """An element, or the absence of one: every look-up in an absent node finds nothing."""

    def __init__(self, element: Any = None) -> None:
        self._element = element

    def __bool__(self) -> bool:
        return self._element is not None

    @property
    def name(self) -> str:
        return str(self._element.tag).rpartition("}")[2]

    @property
    def children(self) -> list["Node"]:
        return [Node(child) for child in self._element.iterchildren("*")] if self else []

    def all(self, *paths: str) -> list["Node"]:
        """Return the elements at these paths of direct children, such as "Party/Name"."""
        steps = ("{*}" + path.replace("/", "/{*}") for path in paths if self)
        return [Node(element) for path in steps for element in self._element.iterfind(path)]

    def one(self, *paths: str) -> "Node":
        return next(iter(self.all(*paths)), Node())

    def attribute(self, name: str) -> str:
        return str(self._element.get(name, "")).strip() if self else ""

    @property
    def raw(self) -> str:
        return (self._element.text or "") if self else ""

    @property
    def value(self) -> str | None:
        return " ".join("".join(c if c.isprintable() else " " for c in self.raw[:4000]).split()) or None

    def text(self, *paths: str) -> str | None:
        """Return the first text at these paths that is not empty, on one line."""
        return next(filter(None, (node.value for node in self.all(*paths))), None)

    def number(self, *paths: str) -> Decimal | None:
        text = self.text(*paths)
        if text and not _NUMBER.fullmatch(text):
            raise Refusal(_("“%(value)s” in %(element)s is not a number.", value=text[:40], element=paths[0]))
        return Decimal(text) if text else None

    def day(self, *paths: str) -> date | None:
        if not (text := self.text(*paths)):
            return None
        found = _DAY.fullmatch(text)
        try:
            if found and 1950 <= int(found[1]) < 2200:
                return date(int(found[1]), int(found[2]), int(found[3]))
        except ValueError:
            pass
        raise Refusal(_("“%(value)s” in %(element)s is not a date.", value=text[:40], element=paths[0]))

    def binary(self) -> bytes:
        """Decode the element's base64 text. An attachment that cannot be decoded counts as empty."""
        try:
            return base64.b64decode(self.raw)
        except (binascii.Error, ValueError):
            return b""


def looks_like_xml(content: bytes) -> bool:
    head = content[:2000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(_START.match(head.decode("latin-1")))


def parse(content: bytes) -> Node:
    if len(content) > MAX_XML_BYTES or content.count(b"<") > _MOST_TAGS:
        raise Refusal(
            _("The XML is too large for an e-invoice. The limit is %(size)s MB.", size=MAX_XML_BYTES // 2**20)
        )
    # Mail programs and editors leave empty lines before the declaration, and some PDF writers pad the end.
    if b"\0" not in content[:8]:
        content = content.removeprefix(b"\xef\xbb\xbf").lstrip().rstrip(b"\0 \r\n")
        # Italy's exchange system passes invoices with a stray space or quote in a namespace, which lxml refuses.
        content = _NAMESPACE.sub(lambda found: found[1] + re.sub(rb"\s|&quot;", b"", found[2]), content)
    try:
        # The parser's own limits stay on until it is certain that there is no DTD. Large attachments need them off.
        _event, root = next(iter(etree.iterparse(io.BytesIO(content), events=("start",), **_SAFE)))
        if root.getroottree().docinfo.doctype:
            raise Refusal(_("The XML has a document type declaration (DOCTYPE), which no e-invoice has."))
        parser = etree.XMLParser(huge_tree=True, remove_comments=True, remove_pis=True, **_SAFE)
        return Node(etree.fromstring(content, parser))
    except etree.XMLSyntaxError as error:
        message = _("The XML is damaged or cut off at line %(line)s: %(reason)s")
        raise Refusal(message % {"line": error.lineno, "reason": str(error.msg)[:200]}) from None
