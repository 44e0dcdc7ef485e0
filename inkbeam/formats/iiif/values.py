"""Reads the values of a IIIF document, in the forms of either version.

JSON-LD lets one value stand for a list, and an address for its object. A value of the wrong type
is taken to be absent.
"""

import html
import re
import unicodedata
from contextlib import suppress
from typing import Any
from urllib.parse import urljoin

from inkbeam.schemas.iiif import is_web

Node = dict[str, Any]

MAX_CHARACTERS = 2000  # of a label or value, which every page of the manifest bears
_MAX_SIDE = 10**7
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
_IS_HTML = re.compile(r"(?i)</[a-z]\w*>|<(?:br|img|p)\b[^<>]*>")
_HIDDEN = re.compile(r"(?is)<(script|style)\b.*?(?:</\1>|$)|<!--.*?(?:-->|$)")
_BREAK = re.compile(r"(?i)</?(?:br|p|div|li|tr|td|h\d)\b[^<>]*>")
_TAG = re.compile(r"(?i)</?[a-z][^<>]*>")


def listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def nodes(value: object) -> list[Node]:
    """List the objects in a value. A bare address becomes an object with that id."""
    each = ({"id": own} if isinstance(own, str) else own for own in listed(value))
    return [own for own in each if isinstance(own, dict)]


def first(value: object) -> Node:
    return next(iter(nodes(value)), {})


def string(value: object) -> str:
    return _UNPRINTABLE.sub("", value).strip() if isinstance(value, str) else ""


def id_of(node: Node) -> str:
    return string(node.get("id") or node.get("@id"))


def url_of(node: Node, base: str) -> str:
    """Give a node's id, made absolute if its document came from the web."""
    if (own := id_of(node)) and is_web(base) and not is_web(own):
        with suppress(ValueError):
            return urljoin(base, own)
    return own


def type_of(node: Node) -> str:
    """Give a node's type in lower case, without a prefix such as `sc:`."""
    own = listed(node.get("type") or node.get("@type"))
    return string(own[0]).rpartition(":")[2].lower() if own else ""


def number(value: Any) -> int | None:
    """Read a count above 0. Some manifests write it as text."""
    with suppress(TypeError, ValueError, OverflowError):
        return own if (own := round(float(value))) > 0 else None
    return None


def size_of(node: Node) -> tuple[int, int] | None:
    width, height = number(node.get("width")), number(node.get("height"))
    return (width, height) if width and height and max(width, height) <= _MAX_SIDE else None


def text_of(value: object) -> str:
    """Reduce a label or value to plain text: in English, else in no language, else the first."""
    by_language: dict[str, list[str]] = {}
    for own in listed(value):
        if isinstance(own, dict) and "@value" in own:
            own = {string(own.get("@language")) or "none": own["@value"]}
        for language, texts in (own if isinstance(own, dict) else {"none": own}).items():
            if plain := [text for text in map(_plain, listed(texts)) if text]:
                by_language.setdefault(language.lstrip("@").partition("-")[0], []).extend(plain)
    choices = (by_language.get("en"), by_language.get("none"), *by_language.values())
    return "; ".join(next(filter(None, choices), []))[:MAX_CHARACTERS]


def _plain(value: object) -> str:
    text = str(value)[: 10 * MAX_CHARACTERS] if isinstance(value, str | int | float) else ""
    if _IS_HTML.search(text):
        text = html.unescape(_TAG.sub("", _BREAK.sub(" ", _HIDDEN.sub("", text))))
    return unicodedata.normalize("NFC", string(" ".join(text.split())))
