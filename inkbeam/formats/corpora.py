"""Reads text for language models: plain text, CSV, CoNLL, and ALTO or PAGE transcriptions."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from inkbeam.formats.arpa import is_arpa
from inkbeam.formats.delimited import named_as_table, table_rows
from inkbeam.formats.folding import fold, fold_transcription, has_unreadable_mark
from inkbeam.formats.groundtruth import parse_truth
from inkbeam.formats.hyphenation import broken_word
from inkbeam.formats.textfiles import files_in, lines_of, plain_suffix, read_text, read_unzipped
from inkbeam.formats.truth_pairs import PACKAGE_FILES
from inkbeam.schemas.errors import BadFileError

# A written line starts anywhere in a sentence, so paragraphs are cut to teach the models that.
_PIECE = re.compile(r"\S.{0,160}(?= |$)|\S+")
_TEXT_COLUMN = [("text", "texte", "transcription", "line", "sentence", "word", "name")]
_GLUED_NAME = re.compile(r"\b(à|de|du|et|rue)(?=[A-ZÉ][a-zé])")
_TOKEN_SPACE = re.compile(r" (?=[,.)']|- \w)|(?<=\() |(?<=\w[-']) |(?<=\w [-']) ")


def read_corpus(paths: Sequence[str | Path]) -> list[str]:
    """Read folded lines, joining hyphenated words. Folders `dev` and `test` are left out."""
    lines: list[str] = []
    for root in paths:
        for path in files_in([root], (".txt", ".xml", ".conll", ".csv", ".tsv")):
            below = path.relative_to(root).parts[:-1]
            if not {"dev", "test"} & set(below) and path.name.lower() not in PACKAGE_FILES:
                whole = (line for line in _lines(path) if not has_unreadable_mark(line))
                for line in _rejoin(filter(None, map(fold_transcription, whole))):
                    lines += _PIECE.findall(_GLUED_NAME.sub(r"\1 ", line))
    return lines


def _lines(path: Path) -> Iterable[str]:
    if plain_suffix(path) == ".xml":
        return [line.text for line in parse_truth(read_unzipped(path), str(path)).lines]
    text = read_text(path)
    if is_arpa(text):
        raise BadFileError(str(path), "this is a language model and not text; give it alone")
    if named_as_table(path) and (rows := table_rows(text, path, _TEXT_COLUMN, prose=True)):
        return (line for _, (cell,) in rows for line in cell.split("\n"))
    if plain_suffix(path) != ".conll":
        return lines_of(text)
    sentences = (re.findall(r"^\S+", block, re.MULTILINE) for block in re.split(r"\n\s*\n", text))
    return (_TOKEN_SPACE.sub("", fold(" ".join(tokens))) for tokens in sentences)


def _rejoin(lines: Iterable[str]) -> Iterator[str]:
    held = ""
    for line in lines:
        if start := broken_word(held, line):
            held, line = held[: -len(start) - 1].rstrip(), start + line
        if held:
            yield held
        held = line
    if held:
        yield held
