import os

import pytest
from servers import S3_KEYS, dask_cluster, s3_server


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """A client of a real server, at which this process and its children then point."""
    folder = tmp_path_factory.mktemp("s3")
    with s3_server(folder) as (address, client), pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        places = {"AWS_ENDPOINT_URL": address, "XDG_CACHE_HOME": str(folder / "cache")}
        for name, value in (S3_KEYS | places).items():
            patch.setenv(name, value)
        yield client


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask")) as running:
        yield running
