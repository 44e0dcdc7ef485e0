"""Puts a line that was read from left to right into the order in which its script is read.

It undoes Unicode's bidirectional algorithm, for text with no explicit embeddings.
"""

import re
import unicodedata

# One letter for each bidirectional class; all others are neutral.
_CLASSES = {"L": "L", "R": "R", "AL": "R", "EN": "N", "AN": "N", "NSM": "m"}
_CLASSES |= {"ES": "s", "CS": "s", "ET": "t"}
_LEFT_TO_RIGHT = re.compile(r"L(?:[^R]*[LN])?m*|t*N(?:s?N)*t*")
_RIGHT_TO_LEFT = re.compile(r"(?:N[^LR]*)?m*R(?:[^L]*R)?")
MIRRORED = dict(
    zip("()[]{}<>\u00ab\u00bb\u2039\u203a", ")(][}{><\u00bb\u00ab\u203a\u2039", strict=True)
)


def classes_of(text: str) -> str:
    return "".join(_CLASSES.get(unicodedata.bidirectional(character), " ") for character in text)


def reading_order(shown: str) -> list[tuple[int, bool]]:
    """List the characters' indices in reading order, each with whether it runs right to left.

    The script with more letters gives the line's direction.
    """
    classes = classes_of(shown)
    if classes.count("R") > classes.count("L"):
        return _right_to_left(classes, 0, len(shown))
    order = [(index, False) for index in range(len(shown))]
    for run in _RIGHT_TO_LEFT.finditer(classes):
        order[run.start() : run.end()] = _right_to_left(classes, *run.span())
    return order


def _right_to_left(classes: str, start: int, end: int) -> list[tuple[int, bool]]:
    order = [(index, True) for index in range(start, end)]
    for run in _LEFT_TO_RIGHT.finditer(classes, start, end):
        backwards = reversed(range(*run.span()))
        order[run.start() - start : run.end() - start] = [(index, False) for index in backwards]
    return order[::-1]
