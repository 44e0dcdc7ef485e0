import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from support import LETTER, ROOT, table

from inkbeam.schemas.tables import SCHEMAS

# Any process that imports torch, or calls out through Python's sockets, fails.
NO_TORCH_NO_NETWORK = """
import sys
sys.modules["torch"] = None
def refuse(event, args):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise OSError("no network")
sys.addaudithook(refuse)
"""


@pytest.mark.slow
def test_a_wheel_built_without_links_runs_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    unwanted = shutil.ignore_patterns(".*", "out", "build", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, source, symlinks=True, ignore=unwanted)
    for link in filter(os.path.islink, (source / "inkbeam").iterdir()):
        link.unlink()
    subprocess.run(
        [sys.executable, "-m", "build", "-o", tmp_path, source], check=True, capture_output=True
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["inkbeam"]
    (site / "sitecustomize.py").write_text(NO_TORCH_NO_NETWORK)
    script = f"import inkbeam.cli.main as m; assert m.__file__.startswith({str(site)!r}); m.main()"
    run = [sys.executable, "-c", script, "run", LETTER, "-o", "out"]
    subprocess.run(run, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    assert "Liverpool" in table(tmp_path / "out", "pages").text.item()


def test_every_column_is_documented():
    manual = (ROOT / "docs" / "tables.md").read_text()
    for name, schema in SCHEMAS.items():
        section = manual.split(f"\n## {name}\n")[1].split("\n## ")[0]
        for field in schema:
            assert f"| `{field.name}` |" in section, (name, field.name)
