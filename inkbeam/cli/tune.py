"""`inkbeam tune`."""

from typing import Annotated

import typer

from inkbeam.cli import options
from inkbeam.cli.console import counted, progress_bar


def command(
    context: typer.Context,
    stored: options.Stored,
    truth: options.Truth,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="The file for --tuning.")
    ],
    model: options.Model = "default",
    lexicon: options.Lexicon = None,
    lm: options.Lm = None,
    language: options.Language = None,
    tuning: options.Tuning = None,
    confidence_only: Annotated[
        bool, typer.Option("--confidence-only", help="Fit only the confidences; the text stays.")
    ] = False,
) -> None:
    """Fit the decoder's weights and the confidences to pages that no model was built from."""
    from inkbeam.decoding.decoders import cached_decoder
    from inkbeam.evaluation.tuning import calibrate, errors_of, known_pages, tune
    from inkbeam.output.folder import Output
    from inkbeam.storage import files

    decoder = cached_decoder(options.settings(context))
    pages = known_pages(Output.open(stored), truth, decoder)
    rates = {}
    if confidence_only:
        best = calibrate(pages, decoder)
    else:
        rates["greedy"] = errors_of(
            pages, lambda page: [line.posteriors.greedy_text() for line in page.lines]
        )
        with progress_bar("Tuning") as show:
            best, rates["before"], rates["after"] = tune(
                pages, decoder, lambda share, now: show(share, 1, f"CER {now.cer:.2%}", None)
            )
    files.write(files.canonical(output), best.to_json())
    print(f"Wrote {output}, fitted to {counted(len(pages), 'page')}.")
    for name, errors in rates.items():
        print(f"{name:8}CER {errors.cer:.2%}  WER {errors.wer:.2%}")
