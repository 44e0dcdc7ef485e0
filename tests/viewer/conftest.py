import json
import shutil
import threading
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import table

from inkbeam.output.folder import Output
from inkbeam.schemas.tables import SCHEMAS
from inkbeam.viewer.server import Viewer


class Viewed:
    """A copy of the example output that a test may change, and a viewer of it."""

    def __init__(self, root, viewer):
        self.root, self.viewer, self.output = root, viewer, Output.open(str(root))
        pages = table(root, "pages")
        names = (Path(source).stem.removeprefix("synthetic-") for source in pages.source)
        self.ids = dict(zip(names, pages.page_id, strict=True))

    def get(self, path, headers=None, **fields):
        connection = HTTPConnection(*self.viewer.server_address, timeout=200)
        connection.request("GET", f"{path}?{urlencode(fields)}", headers=headers or {})
        reply = connection.getresponse()
        reply.body = reply.read()
        connection.close()
        return reply

    def ask(self, what, **fields):
        return json.loads(self.get(f"/api/{what}", **fields).body)

    def change(self, name, page, **values):
        """Set columns of a page's rows. Do it before the viewer is first asked."""
        for part in self.output.parts(name):
            rows = self.output.read(name, part).to_pylist()
            rows = [row | values if row["page_id"] == self.ids[page] else row for row in rows]
            self.write(name, part, rows)

    def write(self, name, part, rows):
        pq.write_table(pa.Table.from_pylist(rows, SCHEMAS[name]), self.root / name / part)


@pytest.fixture
def viewed(example_output, tmp_path):
    root = shutil.copytree(example_output, tmp_path / "out")
    with Viewer.open(Output.open(str(root)), 0) as viewer:
        threading.Thread(target=viewer.serve_forever, args=[0.01], daemon=True).start()
        yield Viewed(root, viewer)
        viewer.shutdown()
