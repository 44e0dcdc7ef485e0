"""Reads and writes back-off language models in the ARPA format."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from inkbeam.formats.signatures import GIVE_ARPA, refuse_other_kinds
from inkbeam.formats.textfiles import decode_bytes, lines_of, normalized, read_text_bytes
from inkbeam.schemas.errors import BadFileError

# For each order: an n-gram's log probability and log back-off weight, in base e.
Ngrams = list[dict[tuple[str, ...], tuple[float, float]]]

_LN_10 = math.log(10)
_MIN_LOG_PROBABILITY = -99.0  # stands for a probability of zero
_COUNT = re.compile(r"ngram\s+(\d{1,2})\s*=\s*(\d{1,12})")
_SECTION = re.compile(r"\\(\d{1,2})-grams:")


def is_arpa(text: str) -> bool:
    return re.search(r"^\s*\\data\\\s+ngram", text[:10_000], re.MULTILINE) is not None


def read_arpa(path: Path) -> Ngrams:
    text = _read(path)
    lines = enumerate((line.strip(" \t") for line in lines_of(text)), 1)
    if not any(line == "\\data\\" for _, line in lines):
        raise BadFileError(
            str(path),
            "not an ARPA file: it has no \\data\\ line; `inkbeam lm` builds a model from text",
        )
    promised: list[int] = []
    found: list[int] = []  # lines, since two tokens may be one once they are in NFC
    ngrams: Ngrams = []
    for number, line in lines:
        if line == "\\end\\":
            break
        try:
            if not ngrams and (count := _COUNT.fullmatch(line)):
                promised.append(int(count[2]))
            elif section := _SECTION.fullmatch(line):
                if int(section[1]) != len(ngrams) + 1:
                    raise ValueError(f"expected the {len(ngrams) + 1}-grams")
                ngrams.append({})
                found.append(0)
            elif line:
                _add(re.split("[ \t]+", line), ngrams)
                found[-1] += 1
        except ValueError as error:
            if next(lines, None) is None:
                break  # the file ends within a line
            raise BadFileError(str(path), f"line {number}: {error!s:.200}") from error
    if found != promised or not any(found):
        cut = "" if "\n\\end\\" in text else "it is cut short: "
        raise BadFileError(str(path), f"{cut}it promises {promised} n-grams and has {found}")
    return ngrams


def _read(path: Path) -> str:
    """Read the text with its invisible marks, since one of them alone may be a token."""
    data = read_text_bytes(path)
    refuse_other_kinds(data, str(path))
    if data[257:262] == b"ustar":
        raise BadFileError(str(path), "it is a tar archive; unpack it first")
    try:
        return normalized(decode_bytes(data, str(path)).lstrip("\ufeff").rstrip("\x1a"))
    except BadFileError as error:
        if b"\\data\\" in data[:20_000].replace(b"\0", b""):
            raise
        cause = f"not an ARPA file, nor any text; if it is a binary language model, {GIVE_ARPA}"
        raise BadFileError(str(path), cause) from error


def _add(fields: list[str], ngrams: Ngrams) -> None:
    order = len(ngrams)
    if not order or len(fields) not in (order + 1, order + 2):
        raise ValueError("expected a log probability, the n-gram, and perhaps a back-off weight")
    ngram = tuple(f.lower() if f[0] == "<" and f[-1] == ">" else f for f in fields[1 : order + 1])
    probability, backoff = float(fields[0]), float(fields[-1] if len(fields) > order + 1 else 0)
    if not (probability <= 0 and backoff < math.inf):
        raise ValueError("not the logarithm of a probability")
    if order > 1 and (ngram[:-1] not in ngrams[-2] or ngram[-1:] not in ngrams[0]):
        raise ValueError(f"`{' '.join(ngram)}` builds on a shorter n-gram that is not listed")
    ngrams[-1][ngram] = (
        max(probability, _MIN_LOG_PROBABILITY) * _LN_10,
        min(max(backoff, _MIN_LOG_PROBABILITY), -_MIN_LOG_PROBABILITY) * _LN_10,
    )


def arpa_lines(ngrams: Ngrams) -> Iterator[str]:
    yield "\\data\\"
    yield from (f"ngram {order}={len(listed)}" for order, listed in enumerate(ngrams, 1))
    for order, listed in enumerate(ngrams, 1):
        yield f"\n\\{order}-grams:"
        for ngram, (probability, backoff) in listed.items():
            weight = f"\t{backoff / _LN_10:.5f}" if order < len(ngrams) else ""
            yield f"{probability / _LN_10:.5f}\t{' '.join(ngram)}{weight}"
    yield "\n\\end\\"
