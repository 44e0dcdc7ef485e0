import os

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


def pytest_collection_modifyitems(items):
    """Mark the tests of the example output as slow: making it starts Beam's servers."""
    for item in items:
        if "example_output" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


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
