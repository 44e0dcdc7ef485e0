"""The worked tasks of docs/tasks.md, with the commands, files and tables that stand there."""

import csv
import json
import os
import re
import shlex
import shutil
import socket
import subprocess
from contextlib import chdir
from pathlib import Path

import pytest
from PIL import Image
from rapidfuzz.distance import Levenshtein
from support import ROOT, cli_here, command, table

from inkbeam.evaluation.report import evaluate
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output

pytestmark = pytest.mark.slow

_, *_PARTS = re.split(r"^## (.+)\n", (ROOT / "docs" / "tasks.md").read_text("utf-8"), flags=re.M)
TASKS = dict(zip(_PARTS[::2], _PARTS[1::2], strict=True))


def commands_of(task):
    blocks = re.findall(r"```sh\n(.*?)```", TASKS[task], re.S)
    return "".join(blocks).replace("\\\n", "").splitlines()


def execute(line):
    """What a command prints. It must end with 0, or with the exit code in its comment."""
    program, *words = shlex.split(line, comments=True)
    if program == "inkbeam":
        done = cli_here(*words)
    else:
        direct = os.environ | {"no_proxy": "*"}
        done = subprocess.run(line, shell=True, capture_output=True, text=True, env=direct)
    assert done.returncode == int(line.partition("# exit code")[2] or 0), (line, done.stderr)
    return done.stdout


def follow(task):
    """Save a task's files and run its commands. Gives what each printed."""
    for name, text in re.findall(r"Save this as `(\S+)`:\n\n```\w+\n(.*?)```", TASKS[task], re.S):
        Path(name).write_text(text, "utf-8")
    return [execute(line) for line in commands_of(task)]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """One folder for all tasks, and one core, since further workers would only add start-up."""
    (folder := tmp_path_factory.mktemp("tasks")).joinpath("examples").symlink_to(ROOT / "examples")
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    with chdir(folder):
        yield folder
    os.sched_setaffinity(0, cores)


@pytest.fixture(scope="module")
def register(home):
    follow("A register to a spreadsheet")


def test_a_first_night(home):
    _, sample, _, night, status, _, hits = follow("A first night")
    assert "Left for a later run: 2 files" in sample and "of disk" in sample
    assert "Read 2 pages" in night and "Skipped 1 file" in night
    assert "Done: 3 pages" in status and "broken.jpg" in status
    assert (len(table("out", "pages")), len(table("out", "errors"))) == (3, 1)
    assert len(list(home.glob("out/pages/*.parquet"))) == 2  # with the schema's file
    assert "synthetic-register.jpg" in hits.splitlines()[0]


def test_a_register_to_a_spreadsheet(register):
    promises = re.findall(
        r"^`(sheets/\S+)`.*\n\n((?:\|.*\n)+)", TASKS["A register to a spreadsheet"], re.M
    )
    assert len(promises) == 2
    for name, promised in promises:
        columns, _, *rows = (row[2:-2].split(" | ") for row in promised.splitlines())
        with open(name, encoding="utf-8-sig", newline="") as file:
            found = [[row[column] for column in columns] for row in csv.DictReader(file)]
        assert [row for row in found if row in rows] == rows


@pytest.mark.skipif(not shutil.which("curl"), reason="needs `curl`")
def test_a_portal(home, register):
    with socket.create_server(("127.0.0.1", 0)) as free:  # the page's port may be someone's
        port = str(free.getsockname()[1])
    export, view, ask = (line.replace("8642", port) for line in commands_of("A portal"))
    execute(export)
    with subprocess.Popen(command(*shlex.split(view)[1:]), stdout=subprocess.PIPE) as viewer:
        try:
            assert port.encode() in viewer.stdout.readline()
            answer = json.loads(execute(ask))
        finally:
            viewer.terminate()
    (listed,) = json.loads((home / "site" / "collection.json").read_bytes())["items"]
    path = listed["id"].replace("https://archive.example.org/iiif", "site")
    manifest = json.loads(Path(path).read_bytes())
    assert manifest["service"][0]["@id"].startswith("https://archive.example.org/htr/search/")
    canvas, box = answer["resources"][0]["on"].split("#xywh=")
    left, top, width, height = map(int, box.split(","))
    assert canvas == manifest["items"][0]["id"]
    assert left < 460 < left + width and top < 510 < top + height  # the middle of the name's ink


def test_someone_elses_model(home, shared_data):
    toebler = shared_data / "models" / "toebler"
    (home / "toebler.mlmodel").symlink_to(toebler / "model_best.mlmodel")
    files = sorted(toebler.glob("lines/*.png"))[1:13]
    page = Image.new("L", (1060, 750), 255)
    for number, file in enumerate(files):
        page.paste(Image.open(file), (80, 80 + 48 * number))
    (home / "dictionary").mkdir()
    page.save(home / "dictionary" / "page.png")
    *_, hits = follow("Someone else's model")
    truth = "\n".join(file.with_suffix(".gt.txt").read_text() for file in files)
    assert Levenshtein.normalized_distance(table("entries", "pages").text[0], truth) < 0.05
    word = table("entries", "words").set_index("text").loc["cervoise,"]
    # Its ink reaches from 477 to 628, and the next word's begins at 660.
    assert abs(word.x - 477) < 10 and 628 <= word.x + word.width < 670
    hit = json.loads(hits.splitlines()[0])
    assert (hit["line"], hit["matched"]) == (word.line, "cervoise,")


def test_a_new_hand(home, shared_data):
    notes = shutil.copytree(shared_data / "unseen" / "zola" / "dev", home / "notes")
    first, adapt, *rest = commands_of("A new hand")
    _, report, _, changes = map(execute, (first, f"{adapt} --steps 10", *rest))
    assert "Trained for 10 steps" in report
    model, bundled = ModelFolder(home / "my-model"), ModelFolder.named("default")
    is_new = model.fingerprint("recognizer") != bundled.fingerprint("recognizer")
    assert is_new == ("The recogniser is new" in report)
    assert len(model.names.read_text("utf-8").splitlines()) > 5
    assert "Pages: 4 in both" in changes and "my-model" in changes
    before, after = (
        evaluate(Output.open(output), [notes])["mean"]["page_cer"] for output in ("before", "trial")
    )
    assert after < before + 0.005
