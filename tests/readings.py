"""Pages that were never read, for tests of what happens to rows."""

import numpy as np

from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import Line, Page, Reading, Word


def made_up_page(ticket, word, origin="model", sha256=""):
    points = np.array([[0, 0], [9, 0]], np.float32)
    line = Line(
        LineShape(points, points, 1, 1),
        posteriors=Posteriors.prune(np.zeros((1, 1)), ""),
        reading=Reading(word, word, 1, (Word(word, 0, 0, 1, 1, 1),)),
        origin=origin,
    )
    return Page(ticket, sha256, 9, 9, (line,), origin=origin).timed("decode", 0.5)
