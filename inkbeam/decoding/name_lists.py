"""Stores a collection's own names in a model folder, and indexes them beside the common ones."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256

from inkbeam.decoding.index.search import Index
from inkbeam.decoding.labels import spell
from inkbeam.decoding.language import WORD
from inkbeam.formats.hyphenation import ends_in_hyphen
from inkbeam.formats.textfiles import read_text
from inkbeam.formats.wordlists import Entry, read_counted
from inkbeam.models.folder import COMMON_NAMES, ModelFolder
from inkbeam.storage import files

MIN_LETTERS, MAX_LETTERS = 3, 40
_UNCOUNTED = 3.0  # a name that someone added without a count is as one read well three times


def is_name(word: str) -> bool:
    return MIN_LETTERS <= len(word) <= MAX_LETTERS and word[0].isupper()


def names_in(text: str) -> list[str]:
    """Find a text's capitalised words, but for one that a hyphen at its end breaks off."""
    words = WORD.findall(text)
    is_broken = ends_in_hyphen(text) and text[-2].isalpha()
    return list(filter(is_name, words[:-1] if is_broken else words))


def write_names(folder: ModelFolder, counts: Mapping[str, float]) -> None:
    """Store names with their counts, in place of the folder's. With none, it is left without."""
    if not counts:
        folder.names.unlink(missing_ok=True)
        return
    rows = (f"{name}\t{count:.2f}\n" for name, count in counts.items())
    files.write(str(folder.names), "".join(["name\tcount\n", *rows]).encode("utf-8-sig"))


@dataclass(frozen=True, eq=False)
class NameLists:
    """The gathered and the common names, as one alphabet spells them."""

    counts: Mapping[str, float]
    common: frozenset[str]
    indexes: tuple[Index, ...]  # apart, so that the many common names crowd out no gathered one


@dataclass(frozen=True, eq=False)
class GatheredNames:
    counts: Mapping[str, float]
    fingerprint: str

    @classmethod
    def open(cls, folder: ModelFolder) -> "GatheredNames | None":
        """Read a folder's names, which a person may have edited; None if it has none."""
        if not folder.names.exists():
            return None
        counts: dict[str, float] = defaultdict(float)
        for entry, count in read_counted(folder.names):
            for name in names_in(entry.text):
                counts[name] += _UNCOUNTED if count is None else count
        content = repr(sorted(counts.items())).encode() + COMMON_NAMES.read_bytes()
        return cls(dict(counts), sha256(content).hexdigest())

    def spelt_in(self, alphabet: str) -> NameLists:
        """Index the names, which takes about a second; so only a worker that decodes does it."""
        return _spelt_in(self, alphabet)


@lru_cache(maxsize=2)
def _spelt_in(names: GatheredNames, alphabet: str) -> NameLists:
    counts: dict[str, float] = defaultdict(float)
    for name, count in names.counts.items():
        if is_name(spelt := spell(name, alphabet)):
            counts[spelt] += count
    common, indexes = _common(alphabet)
    return NameLists(dict(counts), common, _indexed(counts) + indexes)


@lru_cache(maxsize=2)  # each page of another engine may have an alphabet of its own
def _common(alphabet: str) -> tuple[frozenset[str], tuple[Index, ...]]:
    can_write = frozenset(alphabet).issuperset
    listed = read_text(COMMON_NAMES).split()
    spelt = (name if can_write(name) else spell(name, alphabet) for name in listed)
    names = frozenset(filter(is_name, spelt))
    return names, _indexed(names)


def _indexed(names: Iterable[str]) -> tuple[Index, ...]:
    entries = list(map(Entry, names))
    return (Index.of(entries),) if entries else ()
