"""Reads plain text as people save it: any usual encoding and line end, gzipped or not."""

import codecs
import gzip
import re
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.storage import files

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UTF8_ACCENT = re.compile(rb"\xc3[\x80-\x9f\xa1-\xbf]|\xe2\x80[\x90-\xa6]")
_INVISIBLE = re.compile("[\ufeff\u200b\u00ad\x1a]")
_SAMPLE_BYTES = 4096


def plain_suffix(path: Path) -> str:
    """In lower case, and without `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_unzipped(path: Path) -> bytes:
    try:
        data = files.read(str(path))
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadFileError(str(path), f"cannot be read ({cause})") from error


def read_text(path: Path) -> str:
    """The file's text in NFC, with `\\n` line ends and no invisible marks."""
    return decode_text(read_unzipped(path), str(path))


def decode_text(data: bytes, path: str) -> str:
    text = _INVISIBLE.sub("", decode_bytes(data, path))
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def is_utf8(data: bytes) -> bool:
    """Text with accents in another encoding hardly ever is."""
    return len(data.decode(errors="ignore").encode()) == len(data)


def decode_bytes(data: bytes, path: str) -> str:
    """The text as it stands."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = (data[start:_SAMPLE_BYTES:2].count(0) for start in (0, 1))
    if not encoding and abs(even - odd) > min(len(data), _SAMPLE_BYTES) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if 0 not in data and (encoding or _UTF8_ACCENT.search(data)):
            cause = f"line {line} is not in the encoding of the rest; save it all as UTF-8"
            raise BadFileError(path, cause) from error
        text = data.decode("cp1252", errors="replace").replace("\ufffd", "\0")
    if "\0" in text:
        raise BadFileError(path, "not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    return text


def lines_of(text: str) -> Iterator[str]:
    """Line by line, never holding them all: a list may have millions."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + (1 << 20)) + 1 or len(text)
        yield from text[start:end].removesuffix("\n").split("\n")
        start = end


def files_in(paths: Sequence[str | Path], suffixes: tuple[str, ...]) -> list[Path]:
    """The files that are named, and those with these suffixes in the folders that are."""
    found: list[Path] = []
    for path in map(Path, paths):
        if not path.exists():
            raise UsageError(f"{path}: no such file or folder")
        below = [
            file
            for file in sorted(path.rglob("*"))
            if plain_suffix(file) in suffixes and file.name[0] != "."
        ]
        if path.is_dir() and not below:
            raise UsageError(f"{path}: it holds no {' or '.join(suffixes)} file")
        found += below if path.is_dir() else [path]
    return list({path.resolve(): path for path in found}.values())
