"""Reads CoNLL: a token a line, its tag in the last column, a blank line between sentences."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Sentence(NamedTuple):
    words: list[str]
    tags: list[str]  # empty for a token that has none
    line: int  # of its first token


def read_conll(text: str) -> Iterator[Sentence]:
    sentence = Sentence([], [], 0)
    for number, line in enumerate([*text.split("\n"), ""], 1):
        columns = [
            cell.strip() for cell in line.strip().split("\t" if "\t" in line.strip() else None)
        ]
        if line.startswith(("-DOCSTART-", "# ")) and (len(columns) > 2 or line[0] == "-"):
            continue
        if columns:
            sentence = sentence if sentence.words else Sentence([], [], number)
            sentence.words.append(columns[0])
            sentence.tags.append(columns[-1] if len(columns) > 1 else "")
        elif sentence.words:
            yield sentence
            sentence = Sentence([], [], 0)


def looks_like_conll(text: str) -> bool:
    """Tell whether nearly every line is one token, perhaps with columns that end in a tag."""
    lines = [line.strip() for line in text[:20_000].split("\n") if line.strip()]
    tokens = sum(bool(re.fullmatch(r"\S+(\t.*|( \S+)* (O|[BI]-\S+))?", line)) for line in lines)
    return len(lines) > 1 and tokens > 0.95 * len(lines)


def conll_text(words: Iterable[str], tags: Iterable[str]) -> str:
    """Format one sentence, with the blank line after it."""
    return "".join(f"{word}\t{tag}\n" for word, tag in zip(words, tags, strict=True)) + "\n"
