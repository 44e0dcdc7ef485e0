"""A gRPC connection to Triton that waits out a restart and tells whose fault an error is."""

import os
import random
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc
from tritonclient.grpc import InferenceServerClient, InferInput
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

from inkbeam.schemas.errors import BadFileError, SetupError
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.triton import Triton
from inkbeam.storage import files

Tensors = dict[str, Array]

HEADER = "INKBEAM_TRITON_HEADER"
HEADER_FILE = "INKBEAM_TRITON_HEADER_FILE"

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0
_QUESTION_SECONDS = 5.0  # for a question that costs the server nothing
_MIN_ANSWER_SECONDS = 60.0  # for inference, which may stand in a queue
# A server that is stopping drops its models a moment before it says that it is not ready.
_DENIALS_TO_BELIEVE = 4
_CHANNEL = [
    ("grpc.max_send_message_length", -1),
    ("grpc.max_receive_message_length", -1),  # the maps of the largest page take 64 MB
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 1000),  # by default it grows to two minutes
    ("grpc.enable_http_proxy", 0),
]
_TRANSIENT = {"UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED", "ABORTED", "RESOURCE_EXHAUSTED"}
_FORBIDDEN = {"UNAUTHENTICATED", "PERMISSION_DENIED"}
# gRPC reports these as UNAVAILABLE too, though waiting does not help.
_BAD_TLS = re.compile("CERTIFICATE_VERIFY_FAILED|WRONG_VERSION_NUMBER|verification check failed")
_RESTRICTED = "protocol is restricted"
# By file. One that is being written anew is empty or missing for a moment.
_last_headers: dict[str, dict[str, str]] = {}


@dataclass(frozen=True, eq=False)
class ServedModel:
    name: str
    about: str  # for messages
    blank: Tensors  # an input that no working server fails on


class RefusedInputError(Exception):
    """The server works, but fails on this input."""


class Connection:
    """A gRPC connection to Triton, safe to use from several threads."""

    def __init__(self, triton: Triton) -> None:
        self._triton = triton
        self._client = InferenceServerClient(
            triton.address, creds=_credentials(triton), channel_args=_CHANNEL
        )

    def close(self) -> None:
        self._client.close()

    def check(self, model: ServedModel, patience: float) -> None:
        """Raise a `SetupError` unless the model answers within about `patience` seconds."""
        deadline = time.monotonic() + patience
        self._await(model, deadline)
        try:
            self._persist(model, model.blank, 2 * _QUESTION_SECONDS, lambda: deadline)
        except RefusedInputError as error:
            raise self._fault(f"cannot run {model.about} ({error})") from None

    def infer(self, model: ServedModel, inputs: Tensors) -> Tensors:
        """Run inference. The input is blamed only if it fails twice while a blank one passes."""
        patience, refused_before = self._triton.patience, False
        timeout = max(patience, _MIN_ANSWER_SECONDS)
        while True:
            try:
                return self._persist(model, inputs, timeout, lambda: time.monotonic() + patience)
            except RefusedInputError as error:
                self.check(model, patience)
                if refused_before:
                    raise RefusedInputError(f"Triton failed on it twice ({error})") from None
                refused_before = True

    def _persist(
        self, model: ServedModel, inputs: Tensors, timeout: float, give_up_at: Callable[[], float]
    ) -> Tensors:
        """Repeat a request while its errors are transient. `give_up_at` is asked at the first."""
        deadline, pauses = None, _pauses()
        while True:
            try:
                return self._ask(model, inputs, timeout)
            except InferenceServerException as error:
                status, cause = self._understand(error)
            if status not in _TRANSIENT and status != "NOT_FOUND":
                raise RefusedInputError(cause)
            deadline = deadline or give_up_at()
            self._await(model, deadline)
            if time.monotonic() >= deadline:
                raise self._fault(f"keeps failing ({cause})")
            time.sleep(next(pauses))

    def _ask(self, model: ServedModel, inputs: Tensors, timeout: float) -> Tensors:
        tensors = []
        for name, array in inputs.items():
            tensors.append(InferInput(name, array.shape, np_to_triton_dtype(array.dtype)))
            tensors[-1].set_data_from_numpy(array)
        answer = self._client.infer(model.name, tensors, **_call_options(timeout))
        return {out.name: answer.as_numpy(out.name) for out in answer.get_response().outputs}

    def _await(self, model: ServedModel, deadline: float) -> None:
        """Return once the server is ready and holds the model."""
        denials = 0
        for pause in _pauses():
            try:
                if self._client.is_model_ready(model.name, **_call_options(_QUESTION_SECONDS)):
                    return
                ready = self._client.is_server_ready(**_call_options(_QUESTION_SECONDS))
                cause = "it is not ready"
            except InferenceServerException as error:
                ready, (status, cause) = False, self._understand(error)
                if status == "UNIMPLEMENTED":
                    raise SetupError(f"{self._triton.address} is not a Triton server") from None
            denials = denials + 1 if ready else 0
            if denials >= _DENIALS_TO_BELIEVE:
                raise self._fault(
                    f"does not hold {model.about}; serve that model with `inkbeam triton export`"
                    " or `inkbeam triton serve`"
                )
            if not ready and time.monotonic() >= deadline:
                raise self._fault(
                    f"does not answer ({cause}); check that it runs, that this is its gRPC port,"
                    " and whether it needs --triton-tls"
                )
            time.sleep(pause)

    def _understand(self, error: InferenceServerException) -> tuple[str, str]:
        """Extract an error's gRPC status and brief cause. A lasting fault of access is raised."""
        status, message = str(error.status()).removeprefix("StatusCode."), str(error.message())
        for value in auth_header().values():  # a proxy may quote what it was sent
            for secret in (value, value.split()[-1]):
                message = message.replace(secret, "...")
        if status in _FORBIDDEN or _RESTRICTED in message:
            raise self._fault(f"refuses access; set {HEADER} to the right `NAME: VALUE`") from None
        if found := _BAD_TLS.search(message):
            raise self._fault(
                f"fails the TLS handshake ({found[0]}); check --triton-tls, --triton-ca and the"
                " host name in its certificate"
            ) from None
        if status == "UNAVAILABLE":
            message = message.rpartition(": ")[2]  # after every address that gRPC has tried
        return status, " ".join(message.split())[:200]

    def _fault(self, what: str) -> SetupError:
        return SetupError(f"the Triton server at {self._triton.address} {what}")


def auth_header() -> dict[str, str]:
    """Read the auth header from the environment, or from its file anew, as tokens change."""
    if not (path := os.environ.get(HEADER_FILE)):
        return _parse_header(HEADER, header) if (header := os.environ.get(HEADER)) else {}
    try:
        _last_headers[path] = _parse_header(HEADER_FILE, _read_header(path))
    except SetupError:
        if path not in _last_headers:
            raise
    return dict(_last_headers[path])


def _read_header(path: str) -> str:
    try:
        return Path(path).read_text("utf-8-sig", errors="replace")
    except OSError as error:
        raise SetupError(f"{HEADER_FILE}: cannot read its file ({error.strerror})") from None


def _parse_header(variable: str, header: str) -> dict[str, str]:
    # Checked here, because gRPC would log a value that it cannot send.
    if not (found := re.fullmatch(r"([A-Za-z0-9_.-]+): *([!-~][ -~]*)", header.strip())):
        raise SetupError(f"{variable} must give one line of ASCII, `NAME: VALUE`")
    return {found[1].lower(): found[2]}


def _call_options(timeout: float) -> dict[str, Any]:
    return {"headers": auth_header(), "client_timeout": timeout}


def _credentials(triton: Triton) -> grpc.ChannelCredentials | None:
    if triton.ca_file is None:
        return grpc.ssl_channel_credentials() if triton.tls else None
    try:
        authorities = files.read(triton.ca_file)
    except (OSError, BadFileError) as error:
        raise SetupError(f"--triton-ca: {error}") from error
    if b"-----BEGIN CERTIFICATE-----" not in authorities:
        raise SetupError(f"{triton.ca_file}: not a certificate in PEM format")
    return grpc.ssl_channel_credentials(authorities)


def _pauses() -> Iterator[float]:
    """Yield exponential back-off with jitter, so that workers do not all return at once."""
    pause = _FIRST_PAUSE
    while True:
        yield pause * random.uniform(0.75, 1.25)
        pause = min(2 * pause, _LONGEST_PAUSE)
