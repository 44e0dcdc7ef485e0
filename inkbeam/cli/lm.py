"""`inkbeam lm`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import say
from inkbeam.schemas.errors import UsageError


def command(
    texts: Annotated[
        list[Path],
        typer.Argument(
            metavar="TEXT...",
            help="Text, CoNLL, ALTO or PAGE files, or folders of them; or one ARPA file.",
        ),
    ],
    output: options.Output,
    background: Annotated[
        list[Path] | None,
        typer.Option(metavar="TEXT", help="Mix in any prose of the language. May be repeated."),
    ] = None,
    related: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="TEXT", help="Mix in other collections' text at less weight. May be repeated."
        ),
    ] = None,
    language: Annotated[
        str | None, typer.Option(metavar="L", help="Name the language, for `pages.language`.")
    ] = None,
    character_order: Annotated[
        int, typer.Option(min=1, max=12, metavar="N", help="Model N characters.")
    ] = 7,
    word_order: Annotated[int, typer.Option(min=1, max=6, metavar="N", help="Model N words.")] = 2,
    size: Annotated[
        float,
        typer.Option(min=0.01, metavar="X", help="Prune to about X times 8 MB."),
    ] = 1.0,
    add_k: Annotated[
        float | None,
        typer.Option(
            min=1e-9, metavar="K", help="Smooth the word bigrams by adding K, not by Kneser-Ney."
        ),
    ] = None,
    arpa: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write characters.arpa and words.arpa here."),
    ] = None,
    model: options.Model = "default",
) -> None:
    """Build character and word n-gram models, for --lm."""
    from inkbeam.decoding.labels import strange_characters
    from inkbeam.decoding.language import LanguageModel, LanguageRecipe
    from inkbeam.formats.corpora import read_corpus
    from inkbeam.models.folder import ModelFolder

    if add_k and word_order != 2:
        raise UsageError("--add-k makes a bigram model; leave --word-order out")
    alphabet = ModelFolder.named(model).alphabet()
    if len(texts) == 1 and texts[0].is_file() and _is_model(texts[0]):
        built = LanguageModel.open(texts[0]).named(language)
    else:
        lines, prose, others = (read_corpus(paths or []) for paths in (texts, background, related))
        if note := strange_characters(Counter("".join(lines + prose + others)), alphabet):
            say(note)
        recipe = LanguageRecipe(character_order, word_order, add_k=add_k).scaled(size)
        built = LanguageModel.build(language, lines, prose, recipe, others)
    built.save(output)
    if arpa:
        built.save_arpa(arpa)
    sizes = (
        f"{len(part.tree.tokens) - 1:,} n-grams of {unit}" for unit, part in built.parts().items()
    )
    print(f"Wrote {' and '.join(sizes)} into {output}.")


def _is_model(path: Path) -> bool:
    from inkbeam.formats.arpa import is_arpa
    from inkbeam.formats.textfiles import plain_suffix, read_text

    return plain_suffix(path) != ".xml" and is_arpa(read_text(path))
