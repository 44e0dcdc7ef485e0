"""Tags the words of a record with the part that they play in naming a person.

The network is a tagger like the entities', with these types:

    TITLE GIVEN SURNAME     a name's parts
    HEAD                    a surname that comes before its given names, perhaps long before
    BORN                    "née"
    TRADE HOME              a person's trade and address; a house that is sold is no HOME
    SAME                    "ledit", "the said"
    SPOUSE WIDOW CHILD ...  "son épouse": this person is that to one named before
    SPOUSE_OF WIDOW_OF ...  "épouse de": the last person is that to the next
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from inkbeam.entities.passages import Piece, Token, tokens_of, without_marks
from inkbeam.entities.tagger import Tagger
from inkbeam.entities.tags import spans_of
from inkbeam.models.folder import ROLES

CELL_BORDER = "|"
_BORDER = Token(CELL_BORDER, (), True)
_FIGURES = re.compile(r"\W*\d[\W\d]*")
_GLUED = re.compile(r"(?<=[a-zà-ÿ])(?=[A-ZÀ-Ý][a-zà-ÿ])")  # deMade, àParis, JeanLouis


class Role(NamedTuple):
    type: str
    tokens: Sequence[Token]
    gap: Sequence[Token]  # what lies between the role before and this one
    confidence: float


@cache
def load_role_tagger() -> Tagger:
    """Load the bundled role tagger, once a process. It serves every model."""
    return Tagger.open(ROLES)


def role_words(text: str) -> list[str]:
    """Split a text into the words that the role tagger would see."""
    return [token.plain for token in _unglued(tokens_of([0], [text]))]


def roles_in(records: Sequence[Sequence[Sequence[Token]]]) -> list[list[Role]]:
    """Tag records, each given as its cells. A row is one sequence: a cell alone says too little."""
    rows = list(map(_row, records))
    taggings = load_role_tagger().tag([[token.plain for token in row] for row in rows])
    found: list[list[Role]] = [[] for _ in rows]
    for row, tagging, roles in zip(rows, taggings, found, strict=True):
        tags = [tag if token.pieces else "O" for token, tag in zip(row, tagging.tags, strict=True)]
        before = 0
        for start, end, kind in spans_of(tags):
            confidence = min(tagging.probabilities[start:end])
            roles.append(Role(kind, row[start:end], row[before:start], confidence))
            before = end
    return found


def _row(cells: Sequence[Sequence[Token]]) -> list[Token]:
    """Join a record's cells. To save time, leave out those that are only figures."""
    worded = (cell for cell in cells if not _FIGURES.fullmatch("".join(t.text for t in cell)))
    return [token for cell in worded for token in (_BORDER, *_unglued(cell))][1:]


def _unglued(tokens: Sequence[Token]) -> Iterator[Token]:
    """Cut words where a capital shows that a space was lost."""
    for token in without_marks(tokens):
        if len(token.pieces) > 1 or not _GLUED.search(token.text):
            yield token
            continue
        cuts = [match.start() for match in _GLUED.finditer(token.text)]
        line, first, _ = token.pieces[0]
        for start, end in pairwise([0, *cuts, len(token.text)]):
            piece = Piece(line, first + start, first + end)
            yield Token(token.text[start:end], (piece,), token.spaced and not start)
