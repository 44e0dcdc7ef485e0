"""Builds a page's lines from those of an imported file and the stored ones."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from inkbeam.corrections.lines import confirmed, lines_at, outlined_as, placed_text, retyped
from inkbeam.corrections.reconciling import Choice
from inkbeam.decoding.decoders import Decoder, LineInput
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Page
from inkbeam.serving.networks import Networks


def with_guessed_history(page: Page, decoder: Decoder) -> Page:
    """Decode the `earlier_texts` of corrected lines, which the first releases did not keep."""
    by_alphabet: dict[str, list[int]] = defaultdict(list)
    lines, posteriors = list(page.lines), page.posteriors
    for number, own in enumerate(posteriors):
        by_alphabet[own.alphabet] += [number] * bool(own.frame_count)
    for numbers in by_alphabet.values():
        texts, _ = decoder.decode([LineInput(posteriors[n]) for n in numbers])
        for n, text in zip(numbers, texts, strict=True):
            if lines[n].origin == "human" and not lines[n].earlier_texts:
                guesses = {text, posteriors[n].greedy_text()} - {page.readings[n].text}
                lines[n] = replace(lines[n], earlier_texts=tuple(sorted(guesses)))
    return replace(page, lines=tuple(lines))


def is_changed(stored: Page, choices: Sequence[Choice]) -> bool:
    """Tell whether a line was typed, moved, added, deleted or reordered."""
    is_edited = any(own.is_typed or own.is_moved for own in choices)
    return is_edited or [own.stored for own in choices] != list(stored.lines)


def corrected_page(
    stored: Page, choices: Sequence[Choice], networks: Networks, scan: Callable[[], Array]
) -> Page:
    """Give a page the chosen lines. `scan` gives grey pixels, and is called only for new lines."""
    drawn = [own.given for own in choices if own.given and (own.is_moved or not own.stored)]
    read, size = iter(lines_at(stored, drawn, networks, scan)), (stored.width, stored.height)
    lines = []
    for given, line, is_typed, is_moved, replaced in choices:
        if not line:
            assert given
            lines.append(retyped(next(read), given.text, size, replaced))
            continue
        if is_moved:
            assert line.reading
            new = next(read)
            reading = placed_text(line.reading.text, new, size)
            line = replace(line, shape=new.shape, posteriors=new.posteriors, reading=reading)
            line = confirmed(line) if line.origin == "human" else line
        elif given:
            line = outlined_as(line, given)
        lines.append(retyped(line, given.text, size) if given and is_typed else line)
    return replace(stored, lines=tuple(lines))
