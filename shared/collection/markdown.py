"""The simple Markdown of page texts and CMS pages. HTML in it stays text, and it can load nothing."""

from functools import lru_cache

import nh3
from markdown_it import MarkdownIt
from markupsafe import Markup

_PARSER = MarkdownIt("commonmark", {"html": False, "breaks": True}).enable("table").disable("image")
_INLINE = {"a", "br", "code", "em", "strong"}
_BLOCKS = {
    "p",
    "h2",
    "h3",
    "h4",
    "ul",
    "ol",
    "li",
    "hr",
    "blockquote",
    "pre",
    "table",
    "thead",
    "tbody",
    "tr",
    "th",
    "td",
}


@lru_cache(maxsize=2048)  # Every business entity has the same built-in texts.
def inline_html(text: str) -> Markup:
    return _cleaned(_PARSER.renderInline(text), _INLINE)


def document_html(text: str) -> Markup:
    tokens = _PARSER.parse(text)
    for token in tokens:
        # The page has its own title, so # and ## are both the level below it.
        if token.type.startswith("heading"):
            token.tag = f"h{min(max(int(token.tag[1]), 2), 4)}"
    return _cleaned(_PARSER.renderer.render(tokens, _PARSER.options, {}), _INLINE | _BLOCKS)


def _cleaned(html: str, tags: set[str]) -> Markup:
    return Markup(
        nh3.clean(
            html,
            tags=tags,
            attributes={"a": {"href"}, "ol": {"start"}, "*": set()},
            url_schemes={"https", "http", "mailto", "tel"},
            link_rel="noopener noreferrer",
            set_tag_attribute_values={"a": {"target": "_blank"}},
        )
    )
