"""Reads plain text as people save it: any usual encoding and line end, gzipped or not."""

import codecs
import gzip
import unicodedata
import zlib
from pathlib import Path

from inkbeam.schemas.faults import BadFileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text in NFC, with `\\n` line ends."""
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise BadFileError(str(path), f"cannot be read ({error})") from error
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    for encoding in marked[:1] or ("utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))
    raise BadFileError(str(path), "not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
