import hashlib
import io
import os
import uuid
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from inkbeam.decoding.page import place_text
from inkbeam.layout import polylines
from inkbeam.output.edits import Edit
from inkbeam.output.folder import Output
from inkbeam.output.parquet import join_to_parquet, to_parquet
from inkbeam.output.splicing import rows_in
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.geometry import LineShape
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import Failure, Line, Page, PageRef, Source
from inkbeam.schemas.tables import PARTED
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
        tables = {name: rows for name, rows in tabulate(outcomes, "recipe")[0].items() if len(rows)}
        counts = {name: len(rows) for name, rows in tables.items()}
        for name, rows in tables.items():
            files.write(self.output.path(name, part), to_parquet(rows, counts))
        return self.output

    def change(self, *pages, without=()):
        """Replace pages and take out scans, as a commit does: by a copy of each part."""
        gone = [str(self.scans / name) for name in without]
        gone += [page.ticket.source.name for page in pages]
        new = [tabulate(pages, "recipe")[0]] if pages else []
        old = [Edit(self.output, part, drop=gone) for part in self.output.parts("pages")]
        part = f"{uuid.uuid4().hex}.parquet"
        for name in sorted(PARTED, key=lambda name: name == "pages"):  # an edit reads that one
            pieces = [rows_in(piece) for edit in old for piece in edit.rows_of(name)]
            data, count = join_to_parquet([*pieces, *(own[name] for own in new)], PARTED[name])
            for edit in old:
                files.delete(self.output.path(name, edit.part))
            if count:
                files.write(self.output.path(name, part), data)


@pytest.fixture(autouse=True)
def no_flushing(monkeypatch):
    """These tests write thousands of small files, and cut no power."""
    monkeypatch.setattr(os, "fsync", lambda handle: None)


@pytest.fixture(scope="session")
def new_archive():
    return Archive


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path)
