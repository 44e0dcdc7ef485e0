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
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import psutil

import inkbeam
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.formats.wordlists import list_files, read_entries
from inkbeam.results.tuning import KnownPage, known_pages
from inkbeam.storage.output import Output

Result = TypeVar("Result")


@dataclass(frozen=True)
class Bench:
    data: Path
    split: str
    work: Path

    @classmethod
    def from_command_line(cls, about: str | None) -> "Bench":
        parser = argparse.ArgumentParser(description=about)
        parser.add_argument("--data", type=Path, default=Path("../shared/data"))
        parser.add_argument("--split", choices=("dev", "test"), default="test")
        parser.add_argument("--work", type=Path, default=Path("out/bench"))
        given = parser.parse_args()
        bench = cls(given.data.resolve(), given.split, (given.work / given.split).resolve())
        if not bench.folders:
            parser.error(f"{given.data} has no htr/*/{given.split}; see docs/benchmarks.md")
        bench.work.mkdir(parents=True, exist_ok=True)
        print(f"{_cpu_name()}, Python {platform.python_version()}, {given.split} pages")
        return bench

    @property
    def folders(self) -> list[Path]:
        return sorted(self.data.glob(f"htr/*/{self.split}"))

    def fresh(self, name: str) -> Path:
        shutil.rmtree(self.work / name, ignore_errors=True)
        return self.work / name

    def given_lines(self) -> Output:
        """The pages read greedily along their true lines; read again only if the model changed."""
        settings = inkbeam.Settings(lines_from_xml=True, decoder="greedy")
        inkbeam.run(self.folders, self.work / "given", settings, workers=1, refresh=True)
        return Output.open(str(self.work / "given"))

    def known_pages(self) -> list[KnownPage]:
        return known_pages(self.given_lines(), self.folders, cached_decoder(inkbeam.Settings()))

    def lexicon(self) -> set[str]:
        return {e.text for file in list_files([self.data / "lexicons"]) for e in read_entries(file)}


@dataclass(frozen=True)
class Usage:
    """Of a command and all the processes that it started."""

    cpu_seconds: float
    seconds: float
    peak_mb: float  # of the largest process


def measure_command(*arguments: object) -> Usage:
    """Run `inkbeam`. It never waits for its workers, so they are sampled from outside."""
    command = [sys.executable, "-m", "inkbeam", *map(str, arguments)]
    started, cpu, peak = time.monotonic(), {}, 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as launcher:
        top = psutil.Process(launcher.pid)
        while launcher.poll() is None:
            with suppress(psutil.Error, OSError):
                for process in (top, *top.children(recursive=True)):
                    cpu[process.pid] = sum(process.cpu_times()[:2])
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", status))])
            time.sleep(0.05)
    if launcher.returncode:
        raise SystemExit(f"{' '.join(command)} ended with {launcher.returncode}")
    return Usage(sum(cpu.values()), time.monotonic() - started, peak * 1024 / 1e6)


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
