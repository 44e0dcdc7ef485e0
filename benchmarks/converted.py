"""Converted recognisers beside their own tools: the same lines, on one thread.

`KRAKEN_PYTHON` and `PYLAIA_PYTHON` name the tools' Pythons, and `tools/train_peers.sh DATA
out/bench/peers` makes the two small models.
"""

import json
import os
import subprocess
import unicodedata
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from benchmarks.bench import Bench, print_table, timed
from inkbeam.conversion.folder import convert
from inkbeam.evaluation.metrics import compare_lines
from inkbeam.formats.groundtruth import parse_truth
from inkbeam.layout.cutting import strip_of
from inkbeam.layout.scans import segment_file
from inkbeam.models.folder import ModelFolder
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import PageRef, Source
from inkbeam.serving.networks import Networks

Reader = Callable[[Networks, Path], list[str]]


def tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def read_line(networks: Networks, image: Path) -> list[str]:
    strip = strip_of(networks.strip_format, np.asarray(Image.open(image).convert("L")))
    ((_, log_probs),) = networks.log_probs([strip])
    return [networks.respell(Posteriors.prune(log_probs, networks.alphabet)).greedy_text()]


def read_given(networks: Networks, xml: Path) -> list[str]:
    scan = xml.with_suffix(".webp")
    ticket = PageRef(Source(str(scan), scan.stat().st_size, 0), 0, 1, "", 1)
    (page,) = segment_file(ticket, networks, True)
    return [own.greedy_text() for own in networks.recognize(page).posteriors]


def truths_of(file: Path) -> list[str]:
    if file.suffix == ".xml":
        return [line.text for line in parse_truth(file.read_bytes(), file.name).lines]
    return [file.with_suffix(".gt.txt").read_text()]


def load(bench: Bench, model: Path) -> tuple[Path, Networks]:
    folder = bench.fresh("converted")
    return convert(model, folder).source, Networks(ModelFolder(folder))


def beside(bench: Bench, tool: str, model: Path, files: list[Path], read: Reader) -> list[str]:
    (weights, networks), result = load(bench, model), bench.work / "peer.json"
    script = Path(__file__).with_name("with_peer_lines.py")
    command = [os.environ[f"{tool.upper()}_PYTHON"], "-I", script, tool, weights, result, *files]
    subprocess.run(command, check=True, cwd=bench.work)
    peer = json.loads(result.read_text())
    pages, seconds = timed(partial(read, networks), files)
    ours, theirs = [text for page in pages for text in page], list(map(tidy, peer["texts"]))
    truths = [text for file in files for text in truths_of(file)]
    same = sum(a == b for a, b in zip(ours, theirs, strict=True))
    errors = (f"{compare_lines(texts, truths).cer:.2%}" for texts in (theirs, ours))
    costs = (f"{1000 * own / len(ours):.1f}" for own in (peer["seconds"], seconds))
    return [f"{same} of {len(ours)}", *errors, *costs]


def rows(bench: Bench) -> Iterator[list[str]]:
    toebler, peers = bench.data / "models" / "toebler", bench.work.parent / "peers"
    lines = sorted(toebler.glob("lines/*.png"))
    model = toebler / "model_best.mlmodel"
    yield ["toebler: kraken, boxes", *beside(bench, "kraken", model, lines, read_line)]
    lines = sorted(peers.glob(f"pylaia/{bench.split}/*.png"))
    yield ["PyLaia", *beside(bench, "pylaia", peers / "pylaia", lines, read_line)]
    (model,) = peers.glob("kraken/*.safetensors")
    pages = sorted(bench.data.glob(f"print/print-[ef][nr]*/{bench.split}/*.xml"))
    yield ["kraken, baselines", *beside(bench, "kraken", model, pages, read_given)]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    cv2.setNumThreads(1)
    heading = [
        "model",
        "lines with the tool's text",
        "its CER",
        "ours",
        "its CPU-ms a line",
        "ours",
    ]
    print_table("Converted models", heading, rows(bench))


if __name__ == "__main__":
    main()
