"""The table `persons` from bare scans, against the model-labelled parties of `labels/parties.tsv`.

A row stands for a party if its entity lies on or beside the party's lines and their names are
alike; one to one. The party is *whole* if that row has all of the name and no more (it may be
misread, but is within three letters of its length), and no spare row nearby holds a piece of it.
Its name is *right* if the surname and the first given name are the transcription's, but for case,
accents, spaces and punctuation, in which the transcribers themselves slip; *to the letter*, with
case and accents too. A spare row stands for no party: a notary, a firm, a mistake.
"""

import csv
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from rapidfuzz import fuzz

import inkbeam
from benchmarks.bench import Bench, print_table
from inkbeam.entities.language_words import word_key
from inkbeam.formats.groundtruth import parse_truth
from inkbeam.layout.polylines import page_pitch

LABELS = Path(__file__).parent / "labels" / "parties.tsv"
COLLECTIONS = ("htr/lectaurep-repertoires", "unseen/lectaurep-mariages")
_ALIKE, _WHOLE, _PIECE = 45, 65, 85  # likeness of two names, from 0 to 100
_LETTERS_OFF = 3


@dataclass(frozen=True, eq=False)
class Name:
    given: str
    surname: str
    top: float
    bottom: float

    @property
    def letters(self) -> str:
        return _letters(self.given + self.surname)

    def is_near(self, other: "Name") -> bool:
        return self.top <= other.bottom and other.top <= self.bottom


def _letters(text: str) -> str:
    return re.sub("[^a-z]", "", word_key(text))


def _first(given: str) -> str:
    """The first given name, also where the transcription lost the space after it."""
    return re.split(r"[ .-]|(?<=[a-zà-ÿ])(?=[A-Z])", given)[0]


def true_parties(xml: Path) -> Iterator[Name]:
    lines = {line.id: line for line in parse_truth(xml.read_bytes(), str(xml)).lines}
    pitch = page_pitch([line.baseline for line in lines.values()]) or 0
    with LABELS.open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["page"] == xml.stem]
    for row in rows:
        given, surname = (
            re.findall(r"(\S+):(\d+)-(\d+)", row[c]) for c in ("given_names", "surname")
        )
        texts = (
            " ".join(
                " ".join(unicodedata.normalize("NFC", lines[line].text).split())[int(a) : int(b)]
                for line, a, b in pieces
            )
            for pieces in (given, surname)
        )
        heights = [y for line, _, _ in given or surname for y in lines[line].baseline[:, 1]]
        yield Name(next(texts), next(texts), min(heights) - 1.5 * pitch, max(heights) + pitch)


def found_persons(output: Path) -> dict[Path, list[Name]]:
    pages, persons, entities = (
        pd.read_parquet(output / t) for t in ("pages", "persons", "entities")
    )
    rows = persons.merge(entities[["page_id", "entity", "boxes"]]).merge(
        pages[["page_id", "source"]]
    )
    found: dict[Path, list[Name]] = {Path(source): [] for source in pages.source}
    for row in rows.fillna({"given_names": "", "surname": ""}).itertuples():
        middles = [box["y"] + box["height"] / 2 for box in row.boxes]
        found[Path(row.source)].append(
            Name(row.given_names, row.surname, min(middles), max(middles))
        )
    return found


def judge(
    true: Sequence[Name], found: Sequence[Name]
) -> Iterator[tuple[Name | None, Name | None, list[str]]]:
    """Yield each party with its row and the measures that it meets; then the spare rows."""
    likeness = {
        (t, f): fuzz.ratio(t.letters, f.letters) for t in true for f in found if t.is_near(f)
    }
    rows: dict[Name, Name] = {}
    for (party, row), score in sorted(likeness.items(), key=lambda item: -item[1]):
        if score >= _ALIKE and party not in rows and row not in rows.values():
            rows[party] = row
    spare = [row for row in found if row not in rows.values()]
    for party in true:
        if not (own := rows.get(party)):
            yield party, None, ["parties"]
            continue
        is_split = any(
            party.is_near(row) and fuzz.partial_ratio(row.letters, party.letters) >= _PIECE
            for row in spare
        )
        fits = abs(len(party.letters) - len(own.letters)) <= _LETTERS_OFF
        pairs = (party.surname, own.surname), (_first(party.given), _first(own.given))
        met = {
            "parties": True,
            "whole": likeness[party, own] >= _WHOLE and fits and not is_split,
            "right": all(_letters(a) == _letters(b) for a, b in pairs),
            "to the letter": all(a.replace(" ", "") == b.replace(" ", "") for a, b in pairs),
        }
        yield party, own, [name for name, is_met in met.items() if is_met]
    yield from ((None, row, ["spare rows"]) for row in spare)


def figures(found: dict[Path, list[Name]]) -> Iterator[list[object]]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for scan, rows in found.items():
        for _, _, met in judge(list(true_parties(scan.with_suffix(".xml"))), rows):
            counts[scan.parents[1].name].update(met)
    for name, own in [*sorted(counts.items()), ("all", sum(counts.values(), Counter[str]()))]:
        shares = (f"{own[key] / own['parties']:.1%}" for key in ("whole", "right", "to the letter"))
        yield [name, own["parties"], *shares, own["spare rows"]]


def main() -> None:
    bench = Bench.from_command_line(__doc__)
    folders = [bench.data / name / bench.split for name in COLLECTIONS]
    inkbeam.run(folders, bench.work / "persons", workers=1, refresh=True)
    heading = [
        "collection",
        "parties",
        "one whole row",
        "name right",
        "to the letter",
        "spare rows",
    ]
    print_table("Parties in `persons`", heading, figures(found_persons(bench.work / "persons")))


if __name__ == "__main__":
    main()
