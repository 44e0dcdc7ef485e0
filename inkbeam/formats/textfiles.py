"""Reads plain text as people save it: any usual encoding and line end, gzipped or not."""

import gzip
import re
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

import charset_normalizer

from inkbeam.formats.signatures import HEAD_BYTES, refuse_other_kinds
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.storage import files

# A file of a word or two is too short to tell more than these apart.
# Without `ascii` among them, charset_normalizer may rank Windows-1252 above sound UTF-8.
MARKED_OR_UTF8 = ("ascii", "utf_8", "utf_16", "utf_32")
UNICODE = (*MARKED_OR_UTF8, "utf_16_le", "utf_16_be")
ENCODINGS = (*UNICODE, "cp1252")
_BLOCK_BYTES = 2 * 2**20
_INVISIBLE = re.compile("[\ufeff\u200b\u00ad\x1a]")


def plain_suffix(path: Path) -> str:
    """Return the suffix in lower case, ignoring `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read_unzipped(path: Path) -> bytes:
    with _reading(path):
        data = files.read(str(path))
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data


@contextmanager
def opened_unzipped(path: Path) -> Iterator[BinaryIO]:
    """Open a file on a disk, to read it bit by bit."""
    with _reading(path), path.open("rb") as file:
        is_zipped = file.peek(2).startswith(b"\x1f\x8b")
        yield cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_zipped else file


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadFileError(str(path), f"cannot be read ({cause})") from error


def read_text_bytes(path: Path) -> bytes:
    """Read a file that should be text. A binary model of gigabytes is refused by its start."""
    with _reading(path):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                refuse_other_kinds(file.read(HEAD_BYTES), str(path))
    return read_unzipped(path)


def read_text(path: Path, encodings: Sequence[str] = ENCODINGS) -> str:
    """Read a file's text in NFC, with `\\n` line ends and no invisible marks."""
    return decode_text(read_text_bytes(path), str(path), encodings)


def decode_text(data: bytes, path: str, encodings: Sequence[str] = ENCODINGS) -> str:
    refuse_other_kinds(data, path)
    return normalized(visible(decode_bytes(data, path, encodings)))


def decode_blocks(file: BinaryIO, head: bytes, path: str) -> Iterator[str]:
    """Decode a long text, of which `head` has been read, in blocks of whole lines."""
    size = -1 if b"\0" in head else _BLOCK_BYTES  # UTF-16 cannot be cut at a byte
    refuse_other_kinds(block := head + file.read(size) + file.readline(), path)
    while block:
        following = file.read(size) + file.readline()
        if len(following) < size:  # too short to tell its encoding
            block, following = block + following, b""
        yield normalized(visible(decode_bytes(block, path)))
        block = following


def visible(text: str) -> str:
    return _INVISIBLE.sub("", text)


def normalized(text: str) -> str:
    """Convert a text to NFC, with `\\n` line ends."""
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def decode_bytes(data: bytes, path: str, encodings: Sequence[str] = ENCODINGS) -> str:
    """Decode text that is in one of `encodings`, whatever it says of itself."""
    best = charset_normalizer.from_bytes(
        data, cp_isolation=list(encodings), preemptive_behaviour=False
    ).best()
    if best is None or "\0" in str(best):
        raise BadFileError(path, "not text in an encoding that can be told; save it as UTF-8")
    return str(best)


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines without holding them all: a list may have millions."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + (1 << 20)) + 1 or len(text)
        yield from text[start:end].removesuffix("\n").split("\n")
        start = end


def files_in(paths: Sequence[str | Path], suffixes: tuple[str, ...]) -> list[Path]:
    """List the named files, and those with these suffixes below the named folders."""
    found: list[Path] = []
    for path in map(Path, paths):
        if not path.exists():
            raise UsageError(f"{path}: no such file or folder")
        below = files.with_suffix(path, suffixes + tuple(f"{suffix}.gz" for suffix in suffixes))
        if path.is_dir() and not below:
            raise UsageError(f"{path}: it holds no {' or '.join(suffixes)} file")
        found += map(Path, below) if path.is_dir() else [path]
    return list({path.resolve(): path for path in found}.values())
