"""XML as the bank reads and writes it, with a canonicaliser of its own."""

from typing import Any
from xml.sax.saxutils import escape, quoteattr

from lxml import etree

Node = etree._Element

EBICS = "urn:org:ebics:H005"
DSIG = "http://www.w3.org/2000/09/xmldsig#"

_IN_TEXT = {"\r": "&#xD;"}
_IN_VALUES = str.maketrans({"&": "&amp;", "<": "&lt;", '"': "&quot;", "\t": "&#x9;", "\n": "&#xA;", "\r": "&#xD;"})


def read(document: bytes) -> Node:
    """Parse a document. Raises ValueError if it is not XML or has a document type declaration."""
    try:
        root = etree.fromstring(
            document, etree.XMLParser(resolve_entities=False, remove_comments=True, remove_pis=True)
        )
    except etree.XMLSyntaxError as error:
        raise ValueError(error.msg) from error
    if b"<!DOCTYPE" in document[:1000]:
        raise ValueError("A document type is not allowed.")
    return root


def all_at(node: Node, path: str) -> list[Node]:
    return node.findall("/".join(f"{{*}}{step}" for step in path.split("/")))


def at(node: Node, path: str) -> Node | None:
    return next(iter(all_at(node, path)), None)


def value(node: Node, path: str) -> str:
    found = at(node, path)
    return "" if found is None else (found.text or "").strip()


class Xml(str):
    """A string that is XML already, and so is not escaped again."""


def tag(path: str, *content: Any, **attributes: str) -> Xml:
    """Write nested elements along `path`, with the attributes on the innermost. Content that is None is left out."""
    *outer, name = path.split("/")
    inner = "".join(part if isinstance(part, Xml) else escape(str(part)) for part in content if part is not None)
    marks = "".join(f" {key}={quoteattr(text)}" for key, text in attributes.items())
    opening, closing = "".join(f"<{step}>" for step in outer), "".join(f"</{step}>" for step in reversed(outer))
    return Xml(f"{opening}<{name}{marks}>{inner}</{name}>{closing}")


def document(root: str) -> bytes:
    return f'<?xml version="1.0" encoding="UTF-8"?>{root}'.encode()


def canonical(node: Node, declared: dict[str | None, str] | None = None) -> str:
    """Return an element in inclusive C14N 1.0, in which the topmost element declares every namespace in scope."""
    prefixes = {uri: prefix for prefix, uri in node.nsmap.items() if prefix}
    name = f"{node.prefix}:{etree.QName(node).localname}" if node.prefix else etree.QName(node).localname
    new = sorted((prefix or "", uri) for prefix, uri in node.nsmap.items() if (declared or {}).get(prefix) != uri)
    marks = [(f"xmlns:{prefix}" if prefix else "xmlns", uri) for prefix, uri in new]
    keys = sorted(map(etree.QName, node.keys()), key=lambda key: (key.namespace or "", key.localname))
    for key in keys:
        prefix = f"{prefixes[key.namespace]}:" if key.namespace else ""
        marks.append((prefix + key.localname, node.get(key.text) or ""))
    children = (canonical(child, dict(node.nsmap)) + escape(child.tail or "", _IN_TEXT) for child in node)
    opening = name + "".join(f' {key}="{text.translate(_IN_VALUES)}"' for key, text in marks)
    return f"<{opening}>{escape(node.text or '', _IN_TEXT)}{''.join(children)}</{name}>"
