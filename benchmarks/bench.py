"""The data, work folder, timers and tables that the benchmarks share."""

import argparse
import os
import platform
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import TypeVar

import inkbeam
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.evaluation.tuning import KnownPage, known_pages
from inkbeam.formats.wordlists import list_files, read_entries
from inkbeam.output.folder import Output

Result = TypeVar("Result")
FIRST_RELEASE = "7005c21"
FIRST_MODELS = f"{FIRST_RELEASE}:inkbeam/models/default"
ROOT = Path(__file__).parents[1]
SMALL_PAGE = ROOT / "examples" / "pages" / "synthetic-letter.jpg"


@dataclass(frozen=True)
class Bench:
    data: Path
    split: str
    work: Path

    @classmethod
    def from_command_line(cls, about: str | None) -> "Bench":
        return cls.with_options(argparse.ArgumentParser(description=about))[0]

    @classmethod
    def with_options(cls, parser: argparse.ArgumentParser) -> tuple["Bench", argparse.Namespace]:
        """Read the command line of a benchmark that has options of its own."""
        parser.add_argument("--data", type=Path, default=Path("../shared/data"))
        parser.add_argument("--split", choices=("dev", "test"), default="test")
        parser.add_argument("--work", type=Path, default=Path("out/bench"))
        given = parser.parse_args()
        bench = cls(given.data.resolve(), given.split, (given.work / given.split).resolve())
        if not bench.folders:
            parser.error(f"{given.data} has no htr/*/{given.split}; see docs/benchmarks.md")
        bench.work.mkdir(parents=True, exist_ok=True)
        print(f"{_cpu_name()}, Python {platform.python_version()}, {given.split} pages")
        return bench, given

    @property
    def folders(self) -> list[Path]:
        return sorted(self.data.glob(f"htr/*/{self.split}"))

    def fresh(self, name: str) -> Path:
        shutil.rmtree(self.work / name, ignore_errors=True)
        return self.work / name

    @property
    def scans(self) -> list[Path]:
        return [
            p for folder in self.folders for p in sorted(folder.iterdir()) if p.suffix != ".xml"
        ]

    def repeated(self, pages: int) -> Path:
        """A folder of so many links, which go round the scans."""
        folder = self.fresh(f"scans-{pages}")
        folder.mkdir()
        for number, scan in zip(range(pages), cycle(self.scans)):
            (folder / f"{number:07}{scan.suffix}").symlink_to(scan)
        return folder

    def given_lines(self) -> Output:
        """The pages read greedily along their true lines; read again only if the model changed."""
        settings = inkbeam.Settings(lines_from_xml=True, decoder="greedy")
        inkbeam.run(self.folders, self.work / "given", settings, workers=1, refresh=True)
        return Output.open(str(self.work / "given"))

    def first_models(self) -> Path:
        """The bundled models of release 7005c21, from the repository's history."""
        return _from_history(FIRST_MODELS, self.fresh("first-models"))

    def first_release(self) -> Path:
        """All of release 7005c21. Kernels that it compiled in an earlier run are kept."""
        return _from_history(FIRST_RELEASE, self.work / "first-release")

    def known_pages(self) -> list[KnownPage]:
        return known_pages(self.given_lines(), self.folders, cached_decoder(inkbeam.Settings()))

    def lexicon(self) -> set[str]:
        return {e.text for file in list_files([self.data / "lexicons"]) for e in read_entries(file)}


def _from_history(tree: str, folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "archive", tree], cwd=ROOT)
    subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    return folder


@dataclass(frozen=True)
class Usage:
    """Of a command and all the processes that it started."""

    cpu_seconds: float
    seconds: float
    peak_mb: float  # of the largest process


# Adopts the processes that a command never waits for, and so learns what they all used.
_REAPER = """
import ctypes, os, subprocess, sys, time
ctypes.CDLL(None).prctl(36, 1)  # PR_SET_CHILD_SUBREAPER
began = time.monotonic()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
seconds = time.monotonic() - began
import resource
try:
    while True:
        os.wait()
except ChildProcessError:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, seconds, used.ru_maxrss * 1024 / 1e6)
sys.exit(code)
"""


def measure(*command: object, **environment: str) -> Usage:
    words = [sys.executable, "-S", "-c", _REAPER, *map(str, command)]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OMP_THREAD_LIMIT": "1"}
    done = subprocess.run(words, stdout=subprocess.PIPE, text=True, env=one_thread | environment)
    if done.returncode:
        raise SystemExit(f"{' '.join(words[4:])} ended with {done.returncode}")
    return Usage(*map(float, done.stdout.split()))


def measure_command(*arguments: object) -> Usage:
    """Run `inkbeam`."""
    return measure(sys.executable, "-m", "inkbeam", *arguments)


def timed(work: Callable[..., Result], items: Sequence[object]) -> tuple[list[Result], float]:
    """`work` on every item, after one call to warm up; and its CPU-seconds in all."""
    work(items[0])
    started = time.process_time()
    return [work(item) for item in items], time.process_time() - started


def print_table(title: str, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, row by row as they are worked out."""
    print(f"\n{title}\n\n| {' | '.join(heading)} |\n|{'---|' * len(heading)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def _cpu_name() -> str:
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores"
