"""Tidies a name for the `value` column, and finds the parts of it that a list might hold."""

from collections.abc import Sequence

from inkbeam.entities.language_words import words_for
from inkbeam.entities.passages import Token, plain_text_of


def _is_capitalised(token: Token) -> bool:
    return token.plain[:1].isupper()


def trimmed(tokens: Sequence[Token]) -> Sequence[Token]:
    """Drop the punctuation at both ends."""
    words = [n for n, token in enumerate(tokens) if token.plain[:1].isalnum()]
    return tokens[words[0] : words[-1] + 1] if words else ()


def _without_titles(tokens: Sequence[Token], language: str | None) -> Sequence[Token]:
    tokens = trimmed(tokens)
    if len(tokens) > 2 and [token.plain for token in tokens[-2:]] == ["'", "s"]:
        tokens = tokens[:-2]
    while len(tokens) > 1 and tokens[0].key in words_for("titles", language):
        tokens = trimmed(tokens[1:])
    return tokens


def given_and_surname(
    tokens: Sequence[Token], language: str | None
) -> tuple[Sequence[Token], Sequence[Token]]:
    """Split a name by its form alone."""
    tokens = _without_titles(tokens, language)
    titles, particles = words_for("titles", language), {"'", "-", *words_for("particles", language)}
    connectors = {"(", "/", *words_for("name_connectors", language)}
    for index, token in enumerate(tokens[1:], 1):
        after_title = index + 1 < len(tokens) and tokens[index + 1].key in titles
        if token.key in connectors or (token.key in particles and after_title):
            rest = tokens[index:]
            first = next((n for n, later in enumerate(rest) if _is_capitalised(later)), len(rest))
            return _without_titles(rest[first:], language), trimmed(tokens[:index])
    start = len(tokens) - 1
    while start > 0 and (not tokens[start].spaced or tokens[start - 1].key in particles):
        start -= 1
    return tokens[: max(0, start)], tokens[max(0, start) :]


def tidy_name(kind: str, tokens: Sequence[Token], language: str | None = None) -> str | None:
    """Normalise a name: a person without titles, given names first; a trade in lower case."""
    if kind == "PER":
        return (
            " ".join(filter(None, map(plain_text_of, given_and_surname(tokens, language)))) or None
        )
    text = plain_text_of(trimmed(tokens))
    return (text.lower() if kind == "OCC" else text) or None


def linkable_parts(
    kind: str, tokens: Sequence[Token], language: str | None = None
) -> list[Sequence[Token]]:
    """List what to look up: the whole name, then a surname. Never `Lyon` in `rue de Lyon`."""
    if kind == "PER":
        return name_forms(*given_and_surname(tokens, language))
    return [part for part in [trimmed(tokens)] if part]


def name_forms(given: Sequence[Token], surname: Sequence[Token]) -> list[Sequence[Token]]:
    """List a person's whole name, the surname, and that without its particles."""
    bare = surname[next((n for n, t in enumerate(surname) if _is_capitalised(t)), 0) :]
    spaced = [token._replace(spaced=True) for token in surname[:1]]
    whole = [*given, *spaced, *surname[1:]]
    parts = [whole] * bool(given) + [surname] + [bare] * (bare != surname)
    return [part for part in parts if part]
