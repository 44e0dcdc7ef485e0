"""Writes a small sample of each stored format: `python tools/store_formats.py tests/stored/N`.

Do so whenever a format's version is raised, and keep the older folders: the tests open them all.
The networks have random weights, which show a change of format as well as trained ones do.
"""

import json
import shutil
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from inkbeam.models.folder import ModelFolder
from inkbeam.training import recognizer, segmenter
from inkbeam.training.export import export_part
from inkbeam.training.loop import Standing
from inkbeam.training.recognizer_net import RecognizerNet, RecognizerShape
from inkbeam.training.segmenter_net import SegmenterNet, SegmenterShape
from inkbeam.training.tagged_data import TaggedCorpus
from inkbeam.training.tagger import TaggerRecipe, TaggerTask
from inkbeam.training.tagger_net import TaggerShape

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from stored_answers import INK, answers
from support import LETTER

ARCHIVE = Path("/tmp/archive")  # the tables hold this path


def inkbeam(*words: object) -> None:
    done = subprocess.run([sys.executable, "-m", "inkbeam", *map(str, words)], check=False)
    assert done.returncode in (0, 3)


def write_output(target: Path) -> None:
    shutil.copy(LETTER, ARCHIVE / "letter.jpg")
    for name in ("bad.jpg", "withdrawn.jpg"):
        (ARCHIVE / name).write_text("no image")
    rows = {"id": [1, 2, 3], "path": ["letter.jpg", "bad.jpg", "withdrawn.jpg"], "box": "A"}
    pd.DataFrame(rows).to_csv(ARCHIVE / "list.csv", index=False)
    inkbeam("run", ARCHIVE / "list.csv", "-o", target, "--workers", 1)
    inkbeam("remove", target, 3)
    for path in target.glob("_runs/*"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"workers": {}}))


def write_model(folder: ModelFolder) -> None:
    torch.manual_seed(0)
    reading, finding = RecognizerShape(channels=(4, 4, 4, 8), hidden=4), SegmenterShape((4,) * 4)
    strips = {"strips": INK[None, :40], "widths": np.array([64], np.int32)}
    for part, net, trainer, about, sample in (
        (
            "recognizer",
            RecognizerNet(reading, 5),
            recognizer,
            {"shape": asdict(reading), "alphabet": " abc"},
            strips,
        ),
        (
            "segmenter",
            SegmenterNet(finding),
            segmenter,
            {"shape": asdict(finding)},
            {"ink": INK[None]},
        ),
    ):
        export_part(folder, part, net, trainer._SIGNATURE, about, Standing(), [sample])
    shape = TaggerShape(hidden=4, features=4, learnt_words=4, learnt_size=2, character_filters=2)
    corpus = TaggedCorpus("sample", [(["a", "b"], ["B-PER", "O"])])
    task = TaggerTask([corpus], folder, None, TaggerRecipe(shape))
    task.export(task.model, Standing())
    shutil.copy(ModelFolder.named("default").tuning, folder.tuning)


def main(target: Path) -> None:
    ARCHIVE.mkdir()
    try:
        write_output(target / "output")
        (ARCHIVE / "names.txt").write_text("Liverpool\t1\nLisbon\t2\nLe Havre\t3\n")
        inkbeam("index", ARCHIVE / "names.txt", "-o", target / "index", "--shards", 2)
        (ARCHIVE / "text.txt").write_text("a cab ab\nab a cab\n" * 3)
        inkbeam("lm", ARCHIVE / "text.txt", "-o", target / "model/lm/xx", "--language", "xx")
        write_model(ModelFolder(target / "model"))
    finally:
        shutil.rmtree(ARCHIVE)
    (target / "answers.json").write_text(json.dumps(answers(target), indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
