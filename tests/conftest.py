import os
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import EXAMPLES, SHARED, cli

os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist's own order of files gives way to the one below


def pytest_collection_modifyitems(config, items):
    """Mark the tests of the example output as slow: making it starts Beam's servers."""
    for item in items:
        if "example_output" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    if hasattr(config, "workerinput"):
        # Flink first, so that other files fill its waits; then the files with the most tests.
        tests = Counter(item.path for item in items)
        items.sort(key=lambda item: (item.path.name != "test_flink.py", -tests[item.path]))


@pytest.fixture
def google_python():
    """Google's clients would slow every import of Beam, so they are installed apart."""
    python = Path(sys.prefix, "gcp", "bin", "python")
    if not python.exists():
        pytest.skip("needs Google's clients, which `make test` installs")
    return python


@pytest.fixture
def sites(monkeypatch):
    """Starts IIIF sites on loopback. Retries do not pause."""
    from iiif_site import Site

    monkeypatch.setattr("inkbeam.storage.web.FIRST_PAUSE_SECONDS", 0)
    monkeypatch.setattr("inkbeam.storage.web._failures", Counter())
    monkeypatch.setattr("inkbeam.storage.turns._quiet_until", {})
    with ExitStack() as stack:
        yield lambda: stack.enter_context(Site().serving())


@pytest.fixture(scope="session")
def networks():
    from inkbeam.serving.networks import load_networks

    return load_networks("default")


@pytest.fixture(scope="session")
def example_output(tmp_path_factory):
    """The example pages, read by two workers. Copy it before changing it."""
    output = tmp_path_factory.mktemp("examples") / "out"
    done = cli("run", EXAMPLES, "-o", output, "--workers", 2)
    assert done.returncode == 0, done.stderr
    return output


@pytest.fixture(scope="session")
def shared_data():
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the real data in ../shared/data, which is not part of the repository")
    return SHARED / "data"
