r"""Turn each "(3)" in a chapter's prose into a link to its equation with ``\tag{3}``.

The notebooks stay plain Markdown, which JupyterLab can show. A number that the chapter has no
equation for is a warning, and so fails the build.
"""

import re
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger

TAG = re.compile(r"\\tag\{(\d+)\}")
MENTION = re.compile(r"(?<![\w)])\((\d{1,2})\)")
NOT_PROSE = (nodes.reference, nodes.literal, nodes.math, nodes.FixedTextElement, nodes.title)


def anchor_equations(page: nodes.document) -> dict[str, str]:
    """Give each numbered equation an anchor. Returns the anchors by number."""
    anchors = {}
    for equation in page.findall(nodes.math_block):
        for number in TAG.findall(equation.astext()):
            anchors[number] = f"equation-{number}"
            equation["ids"].append(anchors[number])
    return anchors


def is_prose(node: nodes.Node) -> bool:
    if isinstance(node, NOT_PROSE):
        return False
    return node.parent is None or is_prose(node.parent)


def with_links(text: nodes.Text, anchors: dict[str, str]) -> list[nodes.Node]:
    """The text in pieces, with a link for each mention of an equation."""
    first, *rest = MENTION.split(text.astext())
    pieces: list[nodes.Node] = [nodes.Text(first)]
    for number, following in zip(rest[::2], rest[1::2]):
        if number not in anchors:
            getLogger(__name__).warning(f"there is no equation ({number})", location=text.parent)
        pieces.append(nodes.reference("", f"({number})", refid=anchors.get(number, "")))
        pieces.append(nodes.Text(following))
    return pieces


def link_equations(app: Sphinx, page: nodes.document, name: str) -> None:
    if not name.startswith("notebooks/"):
        return
    anchors = anchor_equations(page)
    for text in list(page.findall(nodes.Text)):
        if MENTION.search(text) and is_prose(text):
            text.parent.replace(text, with_links(text, anchors))


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("doctree-resolved", link_equations)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
