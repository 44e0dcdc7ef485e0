"""Folds the habits in which transcribers differ, for training and for every measure."""

import re
import unicodedata

_SPELLINGS = str.maketrans(
    {"\u2019": "'", "\u2018": "'", "\u02bc": "'", "\u017f": "s", "^": None, ">": None, "<": None}
)
_DASHES = re.compile("[-\u2010-\u2015]+")
_RAISED = "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻ"
_MARKS = str.maketrans(
    {letter: unicodedata.normalize("NFKC", letter) for letter in _RAISED}
    | dict.fromkeys("¬⸗", "-")
    | dict.fromkeys("⟦⟧‸⋎⎀\u0336", "")  # struck out, or inserted
    | {"\u15c5": "A", "\u1455": "C", "\u15de": "D"}  # look-alikes, typed for small capitals
)
# These signs are text in other places, so each is folded only where the habit puts it.
_HABITS = (
    (re.compile("&(?:amp;)+"), "&"),  # escaped twice
    (re.compile("(?<=[aouAOU])\u0364"), "\u0308"),  # a small e above a vowel
    (re.compile("(?<=[a-zäöü])β"), "ß"),
    (re.compile(r"(?<=[^\W\d_])[„=]\s*$|^\s*[„=](?=[a-z]{2}[^“”\"]*$)"), "-"),
    (re.compile(r"(?<!\w)_(?=[^\s_])"), ""),  # underlined
)
_UNREADABLE = re.compile(
    r"\b[Xx]{3,}\b|\[illisible\]|\[illegible\]|\[\?+\]|@@|>\s*<|⟦\s*⟧|~~~|(?<!\S)\.{5}(?!\S)"
)


def tidy(text: str) -> str:
    """Compose a text and give it single spaces. Unlike `fold`, this keeps every character."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def fold(text: str) -> str:
    """Fold any text: NFC, single spaces, straight apostrophes, short dashes, no `^`, `>` or `<`."""
    plain = unicodedata.normalize("NFC", text.translate(_SPELLINGS))
    return " ".join(_DASHES.sub("-", plain).split())


def fold_transcription(line: str) -> str:
    """Fold one transcribed line, with its editorial marks and its ways of writing a hyphen.

    Stored indexes and the tagger depend on `fold`, which is why that does less.
    """
    line = line.translate(_MARKS)
    for habit, plain in _HABITS:
        line = habit.sub(plain, line)
    return fold(line)


def has_unreadable_mark(text: str) -> bool:
    """Tell whether the transcriber gave up on part of this (unfolded) line."""
    return _UNREADABLE.search(text) is not None
