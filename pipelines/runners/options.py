"""Checks and prepares the choice of a runner. Importing this does not load Beam."""

import importlib.util
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise

from inkbeam.formats.forms import read_form
from inkbeam.models.folder import BUNDLED
from inkbeam.pipelines.runners.flink.cluster import Cluster
from inkbeam.schemas.errors import SetupError, UsageError
from inkbeam.schemas.settings import Settings
from inkbeam.storage import files

NAMES = ("local", "dask", "flink", "dataflow")
_CLUSTER_WORKERS = 32  # only sizes the batches of a small job, where the true number is not known
# Beam's flags for S3, and the variable that stands for each. They are taken out of the options,
# which runners log and show.
_STORE_FLAGS = {
    f"{family}_{flag}": variable
    for family in ("aws", "s3")
    for flag, variable in {
        "endpoint_url": "AWS_ENDPOINT_URL_S3",
        "region_name": "AWS_REGION",
        "access_key_id": "AWS_ACCESS_KEY_ID",
        "secret_access_key": "AWS_SECRET_ACCESS_KEY",
        "session_token": "AWS_SESSION_TOKEN",
    }.items()
}


@dataclass(frozen=True)
class Runner:
    """Where a job runs: `--runner`, `--scheduler`, and the Beam flags that follow `--`."""

    name: str = "local"
    scheduler: str | None = None
    beam_flags: Sequence[str] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if self.name not in NAMES:
            raise UsageError(f"no runner is called `{self.name}`; choose from {', '.join(NAMES)}")
        if self.scheduler and self.name not in ("dask", "flink"):
            raise UsageError("--scheduler goes with --runner dask or flink")
        if self.name == "dask" and not importlib.util.find_spec("distributed"):
            raise SetupError("--runner dask: install inkbeam with the extra [dask]")
        if self.name == "flink" and not (
            self.scheduler or self.flag("flink_master") or self.flag("job_endpoint")
        ):
            raise UsageError("--runner flink needs --scheduler HOST:PORT, the job manager's")
        if self.name == "dataflow":
            if missing := [n for n in ("project", "region", "temp_location") if not self.flag(n)]:
                raise UsageError(f"--runner dataflow needs Beam's --{missing[0]}, after `--`")
            if not (self.flag("temp_location") or "").startswith("gs://"):
                raise UsageError("--runner dataflow needs a --temp_location in gs://")

    def __getstate__(self) -> dict[str, object]:
        """Pickle without the stores' keys."""
        return vars(self) | {"beam_flags": self.flags_for_beam}

    @property
    def is_here(self) -> bool:
        """Whether the workers are processes that we start."""
        return self.name == "local" or (self.name == "dask" and not self.scheduler)

    @property
    def is_dry(self) -> bool:
        return self.name == "dataflow" and bool(self.flag("dry_run"))

    @property
    def flink_cluster(self) -> Cluster | None:
        """The job manager, if one is named. Beam's `[local]` and `[auto]` name none."""
        address = (self.flag("flink_master") or self.scheduler or "").strip()
        is_named = self.name == "flink" and address not in ("", "[local]", "[auto]")
        return Cluster(address) if is_named else None

    @property
    def flags_for_beam(self) -> list[str]:
        return [word for name, words in self._flags() if name not in _STORE_FLAGS for word in words]

    def flag(self, name: str) -> str | None:
        """Look up a Beam flag: empty for a switch, None if it was not given."""
        values = ["=".join(words).partition("=")[2] for own, words in self._flags() if own == name]
        return values[-1] if values else None

    def workers(self, asked: int | None) -> int:
        """Count the workers: as asked, or one for each of Flink's slots or of our own cores."""
        if asked is not None and asked < 1:
            raise UsageError(f"--workers must be at least 1, not {asked}")
        if self.name == "flink":
            if (given := self.flag("parallelism") or "").isdecimal() and int(given):
                return int(given)
            if not asked and (cluster := self.flink_cluster):
                return cluster.wait_for_slots()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        on_our_cores = self.is_here or (self.name == "flink" and self.flag("job_endpoint") is None)
        return asked or (cores or 1 if on_our_cores else _CLUSTER_WORKERS)

    @contextmanager
    def reaching(self, *paths: str) -> Iterator[None]:
        """Check that workers can reach these paths, and apply the S3 flags for the block."""
        local = [path for path in paths if not files.is_remote(path)]
        if local and self.name == "dataflow" and not self.is_dry:
            raise UsageError(f"{local[0]}: Dataflow's workers cannot see it; use gs://")
        given = {own: value for name, own in _STORE_FLAGS.items() if (value := self.flag(name))}
        before = {name: os.environ[name] for name in given if name in os.environ}
        os.environ.update(given)
        try:
            yield
        finally:
            for name in given:
                del os.environ[name]
            os.environ.update(before)

    def share(self, path: str, folder: str) -> str:
        """Copy a file or folder below `folder` if workers need that; return where they find it."""
        path = files.canonical(path)
        if self.is_here or files.is_remote(path) or not files.is_remote(folder):
            return path
        copy = f"{folder}/{os.path.basename(path)}"
        for below in [f"/{name}" for name in files.sizes_below(path)] or [""]:
            if not below.startswith("/checkpoints/"):
                files.write(copy + below, files.read(path + below))
        return copy

    def share_settings(self, settings: Settings, folder: str) -> Settings:
        if self.is_here:
            return settings
        paths = {
            name: self.share(path, f"{folder}/{name}")
            for name in ("model", "lexicon", "lm", "tuning")
            if (path := getattr(settings, name)) and (name, path) != ("model", BUNDLED)
        }
        if settings.form:
            paths["form"] = files.canonical(settings.form)
            if files.is_remote(folder):  # the lists that it names must travel with it
                paths["form"] = f"{folder}/form.toml"
                files.write(paths["form"], read_form(settings.form).to_toml().encode())
        lists = {k: self.share(p, f"{folder}/{k}") for k, p in dict(settings.authorities).items()}
        return replace(settings, authorities=lists, **paths)  # type: ignore[arg-type]

    def _flags(self) -> Iterator[tuple[str, Sequence[str]]]:
        """Yield each flag's name, and its words."""
        words = self.beam_flags
        starts = [n for n, word in enumerate(words) if word.startswith("--") or not n]
        for start, end in pairwise([*starts, len(words)]):
            yield words[start].lstrip("-").partition("=")[0], words[start:end]


LOCAL = Runner()
