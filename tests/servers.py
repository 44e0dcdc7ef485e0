"""Real servers on loopback, for the tests of clusters and object stores."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

# Dummy keys, and no way for a client to fall back on a real service.
S3_KEYS = {
    "AWS_ACCESS_KEY_ID": "test-key",
    "AWS_SECRET_ACCESS_KEY": "test-secret-that-must-not-leak",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_DEFAULT_REGION": "us-east-1",
}


def free_ports(count):
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [own.getsockname()[1] for own in sockets]


def wait_for(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True


@contextmanager
def serving(command, log, **options):
    """A process, ended with all that it started."""
    with Path(log).open("wb") as file:
        words = list(map(str, command))
        process = subprocess.Popen(
            words, stdout=file, stderr=file, start_new_session=True, **options
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def s3_server(folder):
    """SeaweedFS with a bucket `archive`. Gives its address and a client."""
    weed = shutil.which("weed") or shutil.which("weed", path=f"{sys.prefix}/seaweedfs/bin")
    if not weed:
        pytest.skip("needs SeaweedFS (`weed`); `make test` installs it if micromamba is there")
    keys = {
        "accessKey": S3_KEYS["AWS_ACCESS_KEY_ID"],
        "secretKey": S3_KEYS["AWS_SECRET_ACCESS_KEY"],
    }
    user = {"name": "test", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
    names = [
        f"{part}.port{kind}"
        for part in ("s3", "master", "volume", "filer")
        for kind in ("", ".grpc")
    ]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    command = [weed, "server", f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-s3"]
    command += ["-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=100"]
    command += ["-s3.port.iceberg=0", f"-s3.config={folder}/s3.json"]
    command += [f"-{name}={port}" for name, port in ports.items()]
    address = f"http://127.0.0.1:{ports['s3.port']}"
    client = boto3.client(
        "s3",
        endpoint_url=address,
        region_name="us-east-1",
        aws_access_key_id=keys["accessKey"],
        aws_secret_access_key=keys["secretKey"],
        config=Config(retries={"max_attempts": 0}),
    )

    def takes_writes():
        with suppress(BotoCoreError, ClientError):
            client.create_bucket(Bucket="archive")
        with suppress(BotoCoreError, ClientError):
            return client.put_object(Bucket="archive", Key="ready", Body=b"yes")

    with serving(command, folder / "log", cwd=folder):
        wait_for(lambda: listens(ports["s3.port"]) and takes_writes())
        yield address, client


@contextmanager
def gcs_emulator(python, folder):
    """The Cloud Storage emulator with a bucket `archive`. Gives its address."""
    (port,) = free_ports(1)
    command = [python, "-m", "gcp_storage_emulator", "start", "--host=127.0.0.1"]
    command += [f"--port={port}", "--in-memory", "--default-bucket=archive"]
    with serving(command, folder / "log", cwd=folder):
        wait_for(lambda: listens(port))
        yield f"http://127.0.0.1:{port}"


@contextmanager
def dask_cluster(folder):
    """A scheduler and two workers, started as docs/dask.md says. Each worker has a folder and a
    cache of its own, and keys for the store but not its address."""
    (port,), dask = free_ports(1), [sys.executable, "-m", "dask"]
    address, here = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1"]
    here += ["--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    with ExitStack() as stack:
        stack.enter_context(serving([*dask, "scheduler", "--port", port, *here], folder / "log"))
        workers = []
        for home in (folder / "a", folder / "b"):
            home.mkdir()
            own = {k: v for k, v in os.environ.items() if not k.startswith("AWS_")} | S3_KEYS
            # Should the address fail to travel, a request ends at a closed port of this machine.
            own |= {
                "XDG_CACHE_HOME": str(home),
                "HTTPS_PROXY": f"http://127.0.0.1:{free_ports(1)[0]}",
            }
            command = [*dask, "worker", address, "--nthreads", 1, "--memory-limit", 0, *here]
            workers.append(stack.enter_context(serving(command, home / "log", cwd=home, env=own)))
        wait_for(lambda: (folder / "log").read_text().count("Starting worker compute") == 2)
        yield address, workers
