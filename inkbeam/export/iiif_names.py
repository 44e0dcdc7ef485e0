"""Gives canvases and manifests their addresses, which portals and citations keep for years."""

import re
import unicodedata
from collections.abc import Mapping
from urllib.parse import quote, urlsplit

from inkbeam.output.groups import FOLDER, group_id, last_name
from inkbeam.schemas.errors import UsageError

_MAX_SLUG = 40
_ID_LENGTH = 16


def checked_url(url: str, flag: str = "--base-url") -> str:
    """Normalise an address below which others lie: escaped, and without a last slash."""
    try:
        parts = urlsplit(url := url.strip())
        is_web = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_web = False
    if not is_web or "?" in url or "#" in url or "@" in parts.netloc:
        way_out = "give http:// or https://, a host and perhaps a path, with no query or password"
        raise UsageError(f"{flag}: {way_out}")
    path = quote(parts.path.rstrip("/"), "/%:@!$&'()*+,;=", errors="replace")
    return f"{parts.scheme}://{parts.netloc}{path}"


def canvas_id(base_url: str, page_id: str, metadata: Mapping[str, str]) -> str:
    """Name a page's canvas: the source's own, or else one below a `checked_url`."""
    return metadata.get("iiif_canvas") or f"{base_url}/canvas/{page_id}"


def manifest_name(key: str, value: str) -> str:
    """Name a group in an address. No other group has a say in it."""
    plain = unicodedata.normalize("NFKD", last_name(value) if key == FOLDER else value)
    words = re.findall("[a-z0-9]+", plain.encode("ascii", "ignore").decode().lower())
    slug = "-".join(words)[:_MAX_SLUG].rstrip("-") or "volume"
    return f"{slug}-{group_id(key, value)[:_ID_LENGTH]}"
