"""`inkbeam tune`."""

from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, progress_bar
from inkbeam.schemas.settings import Settings


def command(
    stored: options.Stored,
    truth: options.Truth,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="The weights, for --tuning.")
    ],
    model: options.Model = "default",
    lexicon: options.Lexicon = None,
    lm: options.Lm = None,
    language: options.Language = None,
    tuning: options.Tuning = None,
) -> None:
    """Fit the default decoder's weights to pages that no model was built from."""
    from inkbeam.decoding.decoders import cached_decoder
    from inkbeam.results.tuning import errors_of, known_pages, tune
    from inkbeam.storage import files
    from inkbeam.storage.output import Output

    decoder = cached_decoder(
        Settings(model=model, lexicon=lexicon, lm=lm, language=language, tuning=tuning)
    )
    pages = known_pages(Output.open(stored), truth, decoder)
    with progress_bar("Tuning") as show:
        best, before, after = tune(
            pages, decoder, lambda share, now: show(share, 1, f"CER {now.cer:.2%}", None)
        )
    files.write(files.canonical(output), best.to_json())
    greedy = errors_of(pages, lambda page: [line.posteriors.greedy_text() for line in page.lines])
    print(f"Wrote {output}, fitted to {counted(len(pages), 'page')}.")
    for name, errors in (("greedy", greedy), ("before", before), ("after", after)):
        print(f"{name:8}CER {errors.cer:.2%}  WER {errors.wer:.2%}")
