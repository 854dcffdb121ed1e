"""Reading, writing and canonicalising XML."""

import base64
from typing import Any

from lxml import etree
from lxml.builder import ElementMaker

from shared.banking.ebics.h005.errors import BadAnswer

Element = etree._Element

H005 = "urn:org:ebics:H005"
H000 = "http://www.ebics.org/H000"
S002 = "http://www.ebics.org/S002"
XMLDSIG = "http://www.w3.org/2000/09/xmldsig#"
SHA256_URI = "http://www.w3.org/2001/04/xmlenc#sha256"

E: Any = ElementMaker(namespace=H005, nsmap={None: H005, "ds": XMLDSIG})
DS: Any = ElementMaker(namespace=XMLDSIG, nsmap={"ds": XMLDSIG})
ESIG: Any = ElementMaker(namespace=S002, nsmap={"esig": S002})
HEV: Any = ElementMaker(namespace=H000, nsmap={None: H000})


def parse(content: bytes) -> Element:
    # Comments are removed, because they are not signed and could cut a signed text in two.
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True)
    try:
        root = etree.fromstring(content, parser)
    except etree.XMLSyntaxError as error:
        raise BadAnswer(f"It is not XML: {error.msg}") from error
    if getattr(root.getroottree().docinfo, "doctype", None):
        raise BadAnswer("It has a document type declaration.")
    return root


def serialise(root: Element) -> bytes:
    return b'<?xml version="1.0" encoding="UTF-8"?>' + etree.tostring(root, encoding="UTF-8", xml_declaration=False)


def canonical(element: Element) -> bytes:
    """Return an element in canonical form (inclusive C14N 1.0).

    lxml gets that wrong for an inner element, so the element is first made a document of its own.
    """
    alone = parse(etree.tostring(element, with_tail=False))
    return etree.tostring(alone, method="c14n", with_comments=False)


def every(parent: Element, path: str) -> list[Element]:
    """Return all elements at a path.

    Its steps are in the parent's namespace, or with `ds:` in that of XML Signature.
    """
    return parent.findall(path, {"": etree.QName(parent).namespace or "", "ds": XMLDSIG})


def optional(parent: Element, path: str) -> Element | None:
    found = every(parent, path)
    if len(found) > 1:
        raise BadAnswer(f"It has {path} more than once.")
    return found[0] if found else None


def one(parent: Element, path: str) -> Element:
    found = optional(parent, path)
    if found is None:
        raise BadAnswer(f"It lacks {path}.")
    return found


def text(parent: Element, path: str) -> str:
    found = optional(parent, path)
    return "" if found is None else (found.text or "").strip()


def encode(content: bytes) -> str:
    return base64.b64encode(content).decode()


def decode(encoded: str | None) -> bytes:
    try:
        return base64.b64decode("".join((encoded or "").split()), validate=True)
    except ValueError as error:
        raise BadAnswer("It has a value that is not base64.") from error
