"""Finds the page that each corrected XML file is about."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from lxml import etree

from inkbeam.export.markup import ID_PREFIX, is_sealed, xml_text
from inkbeam.export.names import PAGE_ID
from inkbeam.formats.groundtruth import check_xml_size, parse_truth
from inkbeam.formats.truth_pairs import SCAN_SUFFIXES, Folders
from inkbeam.formats.truthfiles import xml_below
from inkbeam.output.folder import Output
from inkbeam.output.lookup.locator import parts_with, stem_key
from inkbeam.output.stems import name_key, page_stem, without_suffix
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.geometry import TruthPage
from inkbeam.schemas.records import short_hash
from inkbeam.storage import files

_MARK = re.compile(ID_PREFIX + "([0-9a-f]{32})")
_CHECKSUM = re.compile(r"\b[0-9a-f]{64}\b")
_TIME = re.compile(r"\d{4}-\d\d-\d\dT[\d:]{8}\+00:00")
_PAGE_NUMBER = re.compile(r"^0\d{3}_")  # that Transkribus puts before a name; not a year
_XML_FOLDER = re.compile(r"/(page|alto)$", re.IGNORECASE)
_COLUMNS = ["page_id", "source", "frame", "frame_count", "sha256"]


@dataclass(frozen=True)
class Clues:
    """What an XML file tells of its page."""

    path: str
    image: str  # as the file gives it, with `/` between folders; may be empty
    marks: frozenset[str]  # page ids within the file
    checksums: frozenset[str]
    content: str  # a hash of its text
    untouched: bool  # since it was exported
    times: frozenset[str] = frozenset()  # in its header; an export has its page's `processed_at`

    @property
    def stems(self) -> list[str]:
        name = os.fsencode(self.path).decode(errors="backslashreplace")
        bare = without_suffix(name)  # `0001.jpg.xml` has two suffixes
        names = (name, bare if bare.lower().endswith(SCAN_SUFFIXES) else "", self.image)
        return [name_key(page_stem(each)) for each in names if each]

    @property
    def named_ids(self) -> list[str]:
        """The page ids at the end of its names, where export puts them."""
        return [page_id for stem in self.stems for page_id in PAGE_ID.findall(stem)[-1:]]

    @property
    def bare_stems(self) -> list[str]:
        return [_PAGE_NUMBER.sub("", stem) for stem in self.stems]


@dataclass(frozen=True)
class Target:
    """A page of the output."""

    part: str
    page_id: str
    source: str
    sha256: str
    stem: str


def xml_files(inputs: Sequence[str]) -> list[str]:
    """List the named files and the XML files below the named folders, each once."""
    found: dict[str, None] = {}
    for given in inputs:
        path = files.canonical(given)
        try:
            files.size(path)
            below = [path]
        except OSError:
            below = list(map(files.canonical, xml_below(path)))
        if not below:
            raise UsageError(f"{given}: no such file, or a folder with no XML file")
        found.update(dict.fromkeys(below))
    return list(found)


def read_correction(path: str) -> tuple[TruthPage, bytes]:
    try:
        check_xml_size(files.size(path), path)
        data = files.read(path)
    except OSError as error:
        raise BadFileError(path, f"cannot be read ({error.strerror or error})") from error
    if data.startswith(b"PK\x03\x04"):
        raise BadFileError(path, "this is a ZIP file; unpack it, and name the folder")
    return parse_truth(data, path), data


def content_of(lines: Iterable[str]) -> str:
    """Hash a page's text, alike in the tables and in an export."""
    texts = (xml_text(" ".join(unicodedata.normalize("NFC", line).split())) for line in lines)
    return short_hash("\n".join(texts))


def clues_of(path: str) -> Clues:
    truth, data = read_correction(path)
    parser = etree.XMLParser(resolve_entities=False, no_network=True, recover=True)
    root = etree.fromstring(data.lstrip(b" \t\r\n"), parser)
    image = root.xpath("string(//@imageFilename | //*[local-name() = 'fileName'])")
    ids = " ".join(root.xpath("//@ID | //@id | //@pcGtsId"))
    header = " ".join(root.xpath("*[1]//text() | *[1]//@value"))
    return Clues(
        path,
        image.strip().replace("\\", "/"),
        frozenset(_MARK.findall(ids)),
        frozenset(_CHECKSUM.findall(header)),
        content_of(line.text for line in truth.lines),
        is_sealed(data),
        frozenset(_TIME.findall(header)),
    )


class Matcher:
    """Holds those pages of an output that any of the clues might mean."""

    def __init__(self, output: Output, clues: Sequence[Clues]) -> None:
        ids = {page_id for own in clues for page_id in (*own.marks, *own.named_ids)}
        self._stems = {stem for own in clues for stem in (*own.stems, *own.bare_stems)}
        self._ids, self._output = ids, output
        self._by_id: dict[str, Target] = {}
        self._by_stem: dict[str, list[Target]] = defaultdict(list)
        self._load(by_id := parts_with(output, ids))
        # Thousands of folders may have a `0001.jpg`, so names are looked up only where ids fail.
        in_doubt = [own for own in clues if not self._is_told_by_id(own)]
        stems = {stem_key(stem) for own in in_doubt for stem in (*own.stems, *own.bare_stems)}
        self._load(sorted(set(parts_with(output, stems)).difference(by_id)))

    def _load(self, parts: Sequence[str]) -> None:
        for part in parts:
            for row in self._output.read("pages", part, _COLUMNS).to_pylist():
                stem = name_key(page_stem(row["source"], row["frame"], row["frame_count"]))
                target = Target(part, row["page_id"], row["source"], row["sha256"], stem)
                if target.page_id in self._ids:
                    self._by_id[target.page_id] = target
                if stem in self._stems:
                    self._by_stem[stem].append(target)

    def _is_told_by_id(self, clues: Clues) -> bool:
        marked = [self._by_id[mark] for mark in clues.marks if mark in self._by_id]
        is_named = not self._by_id.keys().isdisjoint(clues.named_ids)
        return bool(marked) and (is_named or any(own.stem in clues.stems for own in marked))

    def holds(self, scan: str) -> bool:
        return any(
            target.source == scan for target in self._by_stem.get(name_key(page_stem(scan)), ())
        )

    def page_of(self, clues: Clues) -> Target:
        """Find a file's page by an id in its name, an id within it, or else a unique name."""
        for page_id in clues.named_ids:
            if page_id in self._by_id:
                return self._by_id[page_id]
        named = self._named(clues.stems) or self._named(clues.bare_stems)
        marked = {self._by_id[mark] for mark in clues.marks if mark in self._by_id}
        if marked:
            # Editors can copy one page's layout to another, ids and all.
            found = marked & named if named else marked
            cause = "its ids and its name are those of different pages"
        elif clues.marks:  # the scan may have moved since
            found = {target for target in named if target.sha256 in clues.checksums}
            cause = "it was exported from a page that this output does not have"
        elif named:
            found = named if len(named) == 1 else _told_apart(named, clues)
            cause = f"{len(named)} pages have its name, such as {min(t.source for t in named)}"
        else:
            found, cause = set(), "no page has its name"
        if len(found) != 1:
            way_out = "to choose a page, end the file's name with its page_id"
            raise BadFileError(clues.path, f"{cause}; {way_out}")
        return found.pop()

    def _named(self, stems: Sequence[str]) -> set[Target]:
        return {target for stem in stems for target in self._by_stem.get(stem, ())}


def _told_apart(namesakes: set[Target], clues: Clues) -> set[Target]:
    """Choose among namesakes the scan whose path the file gives, or that it lies beside."""
    if by_path := {target for target in namesakes if target.source == clues.image}:
        return by_path
    folder = clues.path.rpartition("/")[0]
    homes = (folder, _XML_FOLDER.sub("", folder))
    beside = {target for target in namesakes if target.source.rpartition("/")[0] in homes}
    names = [f"/{own.rpartition('/')[2]}" for own in (without_suffix(clues.path), clues.image)]
    exact = ({target for target in beside if target.source.endswith(name)} for name in names)
    if beside:
        return next(filter(None, exact), beside)
    scan = Folders().claim(clues.path).scan
    return {target for target in namesakes if target.source == scan}


def one_of(rivals: Sequence[Clues]) -> Clues | None:
    """Choose the edited file among those about one page; None if several edits differ."""
    edited = [clues for clues in rivals if not clues.untouched] or rivals
    return edited[0] if len({clues.content for clues in edited}) == 1 else None
