"""Submits a pipeline to Flink with a short-lived Java client, in place of Beam's job server.

The server would listen on every interface, and keep staged files on this machine's disk. Its jar
also has a main class that submits a pipeline from the class path. That opens no port, and Flink
carries the class path, staged files included, to the task managers.
"""

import json
import os
import subprocess
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from apache_beam.options.pipeline_options import FlinkRunnerOptions, JobServerOptions
from apache_beam.portability import common_urns
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.runners.portability.abstract_job_service import UberJarBeamJob as JarLayout
from apache_beam.runners.portability.flink_runner import FlinkJarJobServer
from apache_beam.runners.portability.portable_runner import JobServiceHandle
from google.protobuf.json_format import MessageToJson

from inkbeam.schemas.errors import SetupError

_MAIN_CLASS = "org.apache.beam.runners.flink.FlinkPipelineRunner"
_JAVA_FLAGS = (
    *("-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"),  # it lives for seconds
    *(f"--add-opens=java.base/java.{name}=ALL-UNNAMED" for name in ("lang", "util")),
)


def runner_jar(options: Any) -> str:
    """Find Beam's jar for this version of Flink: as named, in Beam's cache, or by a download."""
    flink = options.view_as(FlinkRunnerOptions)
    named, version = flink.flink_job_server_jar, flink.flink_version
    if named and "://" not in named and not os.path.isfile(named):
        raise SetupError(f"{named}: no such file, for --flink_job_server_jar")
    if not named and version not in flink.PUBLISHED_FLINK_VERSIONS:
        known = ", ".join(flink.PUBLISHED_FLINK_VERSIONS)
        raise SetupError(f"the cluster runs Flink {version}, and this Beam only {known}")
    server = FlinkJarJobServer(options)
    try:
        return server.local_jar(
            server.path_to_jar(), options.view_as(JobServerOptions).jar_cache_dir
        )
    except (RuntimeError, OSError) as error:
        raise SetupError(
            f"Beam's job server for Flink {version} cannot be had ({error}); name a copy with"
            " --flink_job_server_jar"
        ) from error


def write_jar(path: Path, pipeline: Any, options: dict[str, Any]) -> None:
    """Pack a pipeline's protobuf, its options and the files that it stages."""
    with zipfile.ZipFile(path, "w") as jar:
        for environment in pipeline.components.environments.values():
            for artifact in environment.dependencies:
                if artifact.type_urn == common_urns.artifact_types.FILE.urn:
                    file = beam_runner_api_pb2.ArtifactFilePayload.FromString(artifact.type_payload)
                    place = f"{JarLayout.ARTIFACT_FOLDER}/{len(jar.namelist())}"
                    jar.write(file.path, place)
                    file.path = f"classpath://{place}"
                    artifact.type_payload = file.SerializeToString()
        encoded = JobServiceHandle.encode_pipeline_options(options)
        jar.writestr(JarLayout.PIPELINE_PATH, MessageToJson(pipeline))
        jar.writestr(JarLayout.PIPELINE_OPTIONS_PATH, MessageToJson(encoded))
        manifest = {"defaultJobName": JarLayout.PIPELINE_NAME}
        jar.writestr(JarLayout.PIPELINE_MANIFEST, json.dumps(manifest))


@contextmanager
def submitting(job_jar: Path, options: Any, log: Path) -> Iterator["subprocess.Popen[bytes]"]:
    """Run the client for the block. A job that the cluster has taken goes on without it."""
    java = options.view_as(JobServerOptions)
    command = [java.job_server_java_launcher, *_JAVA_FLAGS, *java.job_server_jvm_properties]
    command += [f"-Djava.io.tmpdir={job_jar.parent}"]
    command += ["-cp", os.pathsep.join([str(job_jar), runner_jar(options)]), _MAIN_CLASS]
    # Google's library, which is in the jar, would look for a metadata server.
    environment = os.environ | {"NO_GCE_CHECK": "true"}
    with log.open("wb") as file:
        try:
            client = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=environment
            )
        except OSError as error:
            raise SetupError(
                f"--runner flink needs Java: {command[0]}: {error.strerror}"
            ) from error
    try:
        yield client
    finally:
        client.kill()
        client.wait()
