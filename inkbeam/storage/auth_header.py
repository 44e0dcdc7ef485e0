"""Reads the user's header for a IIIF server from the environment, so that no job carries it."""

import os
import re
from pathlib import Path

from inkbeam.schemas.errors import SetupError
from inkbeam.storage.addresses import Origin, WebError, split

HEADER = "INKBEAM_IIIF_HEADER"
HEADER_FILE = "INKBEAM_IIIF_HEADER_FILE"
HOST = "INKBEAM_IIIF_HOST"
_LINE = re.compile(r"([A-Za-z0-9_-]+)[ \t]*:[ \t]*([ -~]+)")


def headers_by_origin() -> dict[Origin, dict[str, str]]:
    """Map each origin that the user named to the header. No message quotes it."""
    line, where = os.environ.get(HEADER), HEADER
    if path := os.environ.get(HEADER_FILE):
        try:
            line, where = Path(path).read_text("utf-8-sig", "replace"), HEADER_FILE
        except OSError as error:
            raise SetupError(f"{HEADER_FILE} cannot be read ({error.strerror})") from None
    elif not line:
        return {}
    if not (found := _LINE.fullmatch(line.strip())):
        raise SetupError(f"{where} must hold one line, `NAME: VALUE`")
    hosts = os.environ.get(HOST, "").replace(",", " ").split()
    try:
        origins = [split(host if "://" in host else f"https://{host}")[0] for host in hosts]
    except WebError:
        origins = []
    if not origins:
        raise SetupError(f"{where} needs {HOST}, the server that may see it: https://HOST[:PORT]")
    return {origin: {found[1]: found[2]} for origin in origins}
