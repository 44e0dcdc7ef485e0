"""Checks a web address, and finds those of its host's IP addresses that we may connect to."""

import errno
import ipaddress
import socket
from typing import NamedTuple

from urllib3.exceptions import LocationParseError
from urllib3.util import parse_url

from inkbeam.schemas.iiif import Reach, is_web

_MAX_LENGTH = 8000  # which servers must take, by RFC 9110
_NAT64 = ipaddress.ip_network("64:ff9b::/96")
# Where clouds hand out keys, beside the link-local range.
_METADATA = {ipaddress.ip_address("fd00:ec2::254"), ipaddress.ip_address("100.100.100.200")}


class WebError(OSError):
    """An address cannot be had now. `status` is HTTP's, if the server answered."""

    def __init__(self, cause: str, status: int | None = None, transient: bool = False) -> None:
        super().__init__(errno.EIO, cause)
        self.status, self.transient = status, transient


class Origin(NamedTuple):
    scheme: str
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}:{self.port}"


def split(url: str) -> tuple[Origin, str]:
    """Split an address into its origin and the rest, escaped."""
    try:
        parts = parse_url(url) if is_web(url) and len(url) <= _MAX_LENGTH else None
    except (LocationParseError, UnicodeError):
        parts = None
    if not (parts and parts.scheme and parts.host):
        raise WebError(f"`{url[:200].rpartition('@')[2]}` is no address in http:// or https://")
    if parts.auth:
        raise WebError(f"an address at {parts.host} holds a password; use INKBEAM_IIIF_HEADER")
    port = parts.port or (443 if parts.scheme == "https" else 80)
    return Origin(parts.scheme, parts.host, port), parts.request_uri


def reach_of(address: str) -> Reach:
    """Tell the least reach that an IP address lies within."""
    own = ipaddress.ip_address(address)
    if isinstance(own, ipaddress.IPv6Address):  # it may stand for an IPv4 address
        translated = ipaddress.IPv4Address(own.packed[-4:]) if own in _NAT64 else None
        if own.is_site_local:
            return Reach.PRIVATE
        own = own.ipv4_mapped or own.sixtofour or translated or own
    if own.is_link_local or own.is_multicast or own in _METADATA:
        return Reach.ANY
    return Reach.PUBLIC if own.is_global and not own.is_reserved else Reach.PRIVATE


def resolve(host: str) -> list[str]:
    try:
        found = socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        transient = getattr(error, "errno", None) == socket.EAI_AGAIN
        raise WebError(f"the host {host} is not known", transient=transient) from error
    return list(dict.fromkeys(str(entry[4][0]) for entry in found))


def permitted(origin: Origin, reach: Reach) -> list[str]:
    """Resolve a host. Connect to one of these: a second look-up might give another address."""
    found = resolve(origin.host)
    if within := [address for address in found if reach_of(address) <= reach]:
        return within
    if min(map(reach_of, found)) is Reach.ANY:
        raise WebError(f"{origin} is a link-local address, to which no manifest may lead")
    raise WebError(f"{origin} is a private address, and what leads to it came from a public one")
