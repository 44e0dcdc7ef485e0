"""Gives the addresses of IIIF Content Search, for the manifests that name it and for its server."""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from typing import Any, NamedTuple

from inkbeam.output.groups import group_id

ROUTE = "/iiif/search"
VERSION_2 = "/v2"
CONTEXT_1 = "http://iiif.io/api/search/1/context.json"
CONTEXT_2 = "http://iiif.io/api/search/2/context.json"


class Volume(NamedTuple):
    """The pages whose value for `key` has this `group_id`."""

    key: str
    group: str

    @classmethod
    def named(cls, name: str) -> "Volume":
        """Read the last name in a volume's address. A malformed one raises `ValueError`."""
        group, key = name.split("-", 1)
        return cls(urlsafe_b64decode(f"{key}==").decode(), group)


def search_address(search_url: str, key: str, value: str) -> str:
    """Give the address that searches one volume. `search_url` is where the public reaches `ROUTE`.

    It has no query, since viewers append `?q=`; and no escapes, since proxies undo them.
    """
    name = urlsafe_b64encode(key.encode()).decode().rstrip("=")
    return f"{search_url}/{group_id(key, value)}-{name}"


def search_services(search_url: str, key: str, value: str) -> list[dict[str, Any]]:
    """Describe a volume's search, in both versions, as its manifest's `service`."""
    address, profile = search_address(search_url, key, value), "http://iiif.io/api/search/1/search"
    return [
        {"@id": address, "@type": "SearchService1", "profile": profile},
        {"id": address + VERSION_2, "type": "SearchService2"},
    ]
