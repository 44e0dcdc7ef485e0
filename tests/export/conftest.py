import hashlib
import io
import os
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from inkbeam.decoding.page import place_text
from inkbeam.layout import polylines
from inkbeam.output.folder import Output
from inkbeam.output.parquet import to_parquet
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import Failure, Line, Page, PageRef, Source
from inkbeam.storage import files

SIZE = (600, 400)


def line_of(text, baseline):
    baseline = np.array(baseline, np.float32)
    polygon = polylines.band(baseline, 0, polylines.length(baseline), 40)
    shape, alphabet = LineShape(baseline, polygon, 40.0, 12.0), "".join(sorted({*text, " "}))
    log_probs = np.full((2 * len(text) + 1, len(alphabet) + 1), -20.0)
    log_probs[0::2, 0] = 0
    log_probs[range(1, 2 * len(text), 2), [alphabet.index(c) + 1 for c in text]] = 0
    posteriors = Posteriors.prune(log_probs, alphabet)
    return Line(shape, posteriors=posteriors, reading=place_text(text, posteriors, shape, SIZE))


class Archive:
    """An output whose pages say just what a test wants, with no network involved."""

    def __init__(self, folder):
        self.scans, self.output = folder / "scans", Output.create(str(folder / "out"))

    def page(self, name, texts, data=None, frame=0, frames=1, metadata=None, lines=None, **more):
        path = os.path.join(self.scans, name)
        if data is None:
            sink = io.BytesIO()
            Image.linear_gradient("L").resize(SIZE).save(sink, "JPEG")
            data = sink.getvalue()
        files.write(path, data)
        ticket = PageRef(Source(path, len(data), 0, metadata=metadata), frame, frames, "batch", 1)
        if texts is None:
            return Failure(ticket, "read", "damaged")
        baselines = lines or [[(30, y), (560, y + 6)] for y in range(50, 400, 50)]
        own = tuple(map(line_of, texts, baselines))
        return replace(Page(ticket, hashlib.sha256(data).hexdigest(), *SIZE, own), **more)

    def store(self, *outcomes):
        part = f"{len(self.output.parts('pages'))}.parquet"
        for name, rows in tabulate(outcomes, "recipe")[0].items():
            if rows.num_rows:
                files.write(self.output.path(name, part), to_parquet(rows))
        return self.output


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path)
