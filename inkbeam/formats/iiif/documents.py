"""Fetches a IIIF document, from the web or from a file that the user saved."""

import json
from typing import NamedTuple

from inkbeam.formats.iiif.values import Node, type_of
from inkbeam.formats.textfiles import decode_bytes
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.iiif import Reach, is_web
from inkbeam.storage import files
from inkbeam.storage.web import Web

MAX_MEGABYTES = 64
ACCEPT_JSON = "application/ld+json, application/json, */*;q=0.1"


class Document(NamedTuple):
    name: str  # as it was asked for
    base: str  # where it came from, after redirects
    root: Node
    reach: Reach  # of the addresses in it

    @property
    def kind(self) -> str:
        """Tell a `manifest`, a `collection` and an image `service`; empty for anything else."""
        kind = type_of(self.root)
        if kind == "manifest" or (not kind and "sequences" in self.root):
            return "manifest"
        if kind in ("collection", "collectionpage"):
            return "collection"
        return "service" if is_image_info(self.root) else ""


def is_image_info(root: Node) -> bool:
    return {"width", "height"} <= root.keys() and type_of(root) not in ("canvas", "manifest")


def load_document(name: str, reach: Reach, web: Web) -> Document:
    """Load what the user named, or an address. An id in a document must pass `is_web` first."""
    if is_web(name):
        reply = web.get(name, reach, MAX_MEGABYTES, ACCEPT_JSON)
        return Document(
            name, reply.url, parse_json(reply.body, name), min(reply.reach, Reach.PRIVATE)
        )
    if files.size(name) > MAX_MEGABYTES * 2**20:
        raise BadFileError(name, f"it is over the limit of {MAX_MEGABYTES} MB")
    root = parse_json(decode_bytes(files.read(name), name), name)
    return Document(name, name, root, Reach.PRIVATE)


class NotJsonError(BadFileError):
    """An address or file holds something else, such as a portal's page or an image."""


def parse_json(data: bytes | str, name: str) -> Node:
    try:
        root = json.loads(data, strict=False)
    except RecursionError:
        raise BadFileError(name, "its JSON is nested too deeply") from None
    except ValueError as error:
        place = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise NotJsonError(name, f"it is not JSON, or is damaged{place}") from None
    return root if isinstance(root, dict) else {}
