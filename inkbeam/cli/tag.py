"""`inkbeam tag`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from inkbeam.cli import options


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CoNLL or plain text; - for standard input.")
    ],
    model: options.Model = "default",
    conll: Annotated[
        bool | None,
        typer.Option("--conll/--text", help="Read FILE as CoNLL or text. [default: detected]"),
    ] = None,
) -> None:
    """Tag French or English text, or both mixed. Prints each token, a TAB and its tag."""
    from inkbeam.entities.passages import paragraphs
    from inkbeam.entities.tagger import load_tagger
    from inkbeam.formats.conll import conll_text, looks_like_conll, read_conll
    from inkbeam.formats.textfiles import decode_text, plain_suffix, read_text

    text = (
        decode_text(sys.stdin.buffer.read(), "standard input")
        if str(file) == "-"
        else read_text(file)
    )
    if conll is None:
        conll = plain_suffix(file).startswith(".conll") or looks_like_conll(text)
    sentences = [sentence.words for sentence in read_conll(text)] if conll else paragraphs(text)
    for words, tagging in zip(sentences, load_tagger(model).tag(sentences), strict=True):
        sys.stdout.buffer.write(conll_text(words, tagging.tags).encode())
