"""Reads the cause of a job's failure from Flink's stack trace."""

import re

from inkbeam.pipelines.runners.service import error_of_ours
from inkbeam.schemas.errors import InkbeamError, SetupError

CHECK_WORKERS = "check that each task manager can run them, and that they can import Beam"

_CAUSE = re.compile(r'^(?:Caused by: |Exception in thread "main" )?(?:\w+\.)+([\w$]+)(?:: (.*))?$')
_JAVA_NAMES = re.compile(r"(?:\w+\.)+[\w$]+(?:Exception|Error): ")
_PYTHON_ERROR = re.compile(r"^  File .*\n(?: .*\n)*([\w.]+(?:: .*)?)$", re.M)
_VERSIONS = re.compile(
    r"Submission environment: \S*beam_python(\S+)_sdk:(\S+?)\.?\s+"
    r"Runtime environment: \S*beam_python(\S+)_sdk:(\S+?)\.?\s"
)
_KILLED = re.compile(r"exit code (137|143|-9|-15)\b")
_WRONG_JAR = re.compile(r"NoSuchMethodError|ClassNotFoundException|InvalidClassException")


class JobLostError(Exception):
    """A job lost a worker or a task manager. Another may well succeed."""


def diagnose(trace: str) -> InkbeamError | JobLostError:
    """Tell a fault that would only come again from the loss of a process."""
    if ours := error_of_ours(trace):
        return ours
    if versions := _VERSIONS.search(trace):
        return SetupError(
            "the launcher has Python {} and Beam {}, but the workers have Python {} and Beam {};"
            " build their image with `make image`".format(*versions.groups())
        )
    cause = root_cause(trace)
    if "createEnvironment" in trace and not _KILLED.search(trace):
        return SetupError(f"the workers did not start: {cause}; {CHECK_WORKERS}")
    if "Error received from SDK harness" in trace and "grpc._channel" not in trace:
        last = _PYTHON_ERROR.findall(trace) or [cause]
        return SetupError(f"the job failed on flink: {last[-1]}")
    if "Insufficient number of network buffers" in trace:
        return SetupError("Flink lacks network buffers; raise taskmanager.memory.network.min")
    if _WRONG_JAR.search(trace):
        return SetupError(f"Beam's jar does not fit the cluster's Flink: {cause}")
    if "StatusRuntimeException" in trace:
        return JobLostError(f"its task manager lost the connection: {cause}")
    return JobLostError(cause)


def root_cause(trace: str) -> str:
    """Give the innermost exception's message, without Java's class names."""
    causes = [found for line in trace.splitlines() if (found := _CAUSE.match(line))]
    if not causes:
        return trace.strip().rpartition("\n")[2] or "Flink gives no cause"
    return _JAVA_NAMES.sub("", causes[-1][2] or causes[-1][1]).rstrip(". ")
