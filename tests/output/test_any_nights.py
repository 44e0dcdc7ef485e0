"""Seeded days and nights, held against a plain model. `make storm` takes 1,000 steps."""

import os
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)
from nights import Archive, killed_after

import inkbeam
from inkbeam.keyword_search.index_folder import list_files, open_segments
from inkbeam.output.folder import Output
from inkbeam.output.integrity import find_gaps
from inkbeam.output.lookup.inventory import Inventory
from inkbeam.output.parquet import plain_tuples
from inkbeam.pipelines.launcher.maintenance import remove

STEPS = int(os.environ.get("INKBEAM_STEPS", "50"))
PICK, PAGES = st.integers(0, 50), st.integers(1, 3)
NAMES = "abcdefghijkl"


@dataclass(eq=False)
class Scan:
    """A file, and what the tables should say of it."""

    name: str
    words: list[str]
    hidden: bool = False
    withdrawn: bool = False
    read: list[str] | None = None  # its words when it was last read
    stored_as: Path | None = None
    corrections: dict[int, str] = field(default_factory=dict)
    ids: dict[int, str] = field(default_factory=dict)

    def text(self):
        return {} if self.withdrawn else dict(enumerate(self.read or ())) | self.corrections


class Nights(RuleBasedStateMachine):
    """A file that both moves and changes between two readings is a new one, so none does here."""

    steps = 0

    def __init__(self):
        super().__init__()
        self.archive = Archive(Path(tempfile.mkdtemp()).resolve())
        self.scans, self.barred, self.made = [], set(), 0

    def teardown(self):
        try:
            self.archive.forbidden.clear()
            for scan in [scan for scan in self.scans if scan.hidden]:
                self.show(scan)
            self.night()
        finally:
            shutil.rmtree(self.archive.folder)

    @invariant()
    def count_the_step(self):
        Nights.steps += 1

    def words(self, count):
        self.made += count
        return [f"w{n:04}" for n in range(self.made - count, self.made)]  # so that sizes agree

    def pick(self, number, fits=lambda scan: True):
        """One of the scans that lie in the folder and fit, or none."""
        fitting = [scan for scan in self.scans if not scan.hidden and fits(scan)]
        return fitting[number % len(fitting) :][:1] if fitting else []

    def free_name(self, number):
        """A name that no file has and that is not withdrawn, or none."""
        taken = {scan.name for scan in self.scans} | self.barred | self.archive.forbidden
        # Rows whose file is out of sight would be taken for those of the next bearer of its name.
        taken |= {scan.stored_as.stem for scan in self.scans if scan.stored_as and scan.hidden}
        free = [name for name in NAMES if name not in taken]
        return free[number % len(free) :][:1] if free else []

    def is_settled(self, scan):
        return scan.read == scan.words and scan.stored_as == self.archive.path(scan.name)

    def is_movable(self, scan):
        return scan.read in (None, scan.words) and scan.name not in self.archive.forbidden

    @initialize()
    def begin(self):
        for number in range(3):
            self.add(number, number + 1)
        self.night()

    @rule(number=PICK, pages=PAGES)
    def add(self, number, pages):
        for name in self.free_name(number):
            self.scans.append(Scan(name, self.words(pages)))
            self.archive.put(**{name: " ".join(self.scans[-1].words)})

    @rule(number=PICK)
    def touch(self, number):
        self.archive.touch(*(scan.name for scan in self.pick(number)))

    @rule(number=PICK, pages=PAGES)
    def change(self, number, pages):
        for scan in self.pick(number, lambda scan: self.is_settled(scan) and not scan.withdrawn):
            scan.words = self.words(pages)
            self.archive.put(**{scan.name: " ".join(scan.words)})

    @rule(number=PICK, to=PICK)
    def move(self, number, to):
        for scan, name in zip(self.pick(number, self.is_movable), self.free_name(to), strict=False):
            self.archive.move((scan.name, name))
            scan.name = name

    @rule()
    def move_the_folder(self):
        if all(self.is_movable(scan) for scan in self.scans):
            self.archive.rename_folder(f"scans-{self.words(1)[0]}")

    @rule(number=PICK)
    def hide_or_show(self, number):
        scan = self.scans[number % len(self.scans)]
        if scan.hidden:
            self.show(scan)
        elif self.is_settled(scan):
            self.archive.path(scan.name).rename(self.archive.folder / scan.name)
            scan.hidden = True

    def show(self, scan):
        (self.archive.folder / scan.name).rename(self.archive.path(scan.name))
        scan.hidden = False

    @rule(number=PICK)
    def forbid_or_allow(self, number):
        in_place = self.pick(number, lambda s: s.stored_as in (None, self.archive.path(s.name)))
        self.archive.forbidden = set() if self.archive.forbidden else {s.name for s in in_place}

    @rule(number=PICK)
    def withdraw(self, number):
        if number % 2:  # or soon nothing would be left
            for scan in self.pick(number // 2, self.is_settled):
                remove(str(self.archive.out), [str(scan.stored_as)])
                scan.withdrawn = True
                self.barred.add(scan.name)
            self.compare()

    @rule(number=PICK, frame=PICK)
    def correct(self, number, frame):
        for scan in self.pick(number, Scan.text):
            frame = sorted(scan.ids)[frame % len(scan.ids)]
            scan.corrections[frame] = self.words(1)[0].upper()
            self.archive.correct(scan.ids[frame], scan.corrections[frame])
        self.compare()

    @rule(changes=st.integers(0, 60))
    def compact(self, changes):
        with killed_after(changes):
            self.archive.compact()
        with inkbeam.publishing(self.archive.out):
            self.compare()

    @rule(changes=st.integers(0, 60))
    def kill(self, changes):
        with killed_after(changes):
            self.archive.night()
        for table in ("pages", "lines", "words"):
            page_ids = [row["page_id"] for row in self.archive.rows(table, "page_id")]
            assert len(page_ids) == len(set(page_ids))
        self.night(counting=False)

    @rule()
    def night(self, counting=True):
        pages = self.archive.night().pages
        for scan in self.scans:
            if not (scan.hidden or scan.withdrawn or scan.name in self.archive.forbidden):
                pages -= len(scan.words) if scan.read != scan.words else 0
                scan.read, scan.stored_as = scan.words, self.archive.path(scan.name)
        assert not (counting and pages), "only new content is read"
        self.compare()

    def compare(self):
        pages = {(row["source"], row["frame"]): row for row in self.archive.rows("pages")}
        assert len(self.archive.column("text")) == len(pages)
        expected = {(str(s.stored_as), f): text for s in self.scans for f, text in s.text().items()}
        assert {place: row["text"] for place, row in pages.items()} == expected
        for scan in self.scans:
            ids = {frame: pages[str(scan.stored_as), frame]["page_id"] for frame in scan.text()}
            assert all(scan.ids.get(frame, own) == own for frame, own in ids.items())
            scan.ids = ids
        output = Output(str(self.archive.out))
        assert not find_gaps(output)
        texts = sorted((row["page_id"], [row["text"]]) for row in pages.values())
        assert sorted(indexed(output)) == texts
        names = [row["source"] for row in self.archive.rows("_files")]
        assert len(names) == len(set(names))
        inventory, columns = Inventory(output), ["source", "frame", "page_id"]
        entered = [row for own in inventory.scan(columns) for row in plain_tuples(own.drop_null())]
        assert sorted(entered) == sorted((*place, row["page_id"]) for place, row in pages.items())
        assert not inventory.uncovered and not any(self.archive.out.glob("_staging/*"))


def indexed(output):
    """The id and the lines of each page that the index holds. None of them is a dropped one."""
    for segment in open_segments(output, list_files(output), pytest.fail):
        assert not segment.dropped
        for entry in segment.entries(segment.with_lines(), dated=False):
            yield entry.page_id, list(segment.page(entry).texts)


def test_no_row_is_lost_or_doubled_and_no_withdrawn_scan_returns():
    # Shrinking would take many minutes; the steps that failed are printed as they were.
    size = settings(max_examples=STEPS // 30 + 2, stateful_step_count=40, phases=[Phase.generate])
    run_state_machine_as_test(Nights, settings=size)
    assert Nights.steps >= STEPS
