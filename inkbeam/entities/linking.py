"""Links a name to an authority list by scoring the name's own frames against the whole list."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from inkbeam.decoding.index.extraction import Extraction
from inkbeam.decoding.index.folder import index_folder
from inkbeam.decoding.index.ranking import Ranking
from inkbeam.decoding.index.scoring import text_probability
from inkbeam.decoding.index.search import Index, Lookup
from inkbeam.decoding.labels import spell, to_labels, unaccented
from inkbeam.entities.passages import Token, plain_text_of
from inkbeam.formats.authorities import read_authorities
from inkbeam.formats.wordlists import Entry, list_files
from inkbeam.schemas.geometry import Array
from inkbeam.schemas.records import Link, Page, short_hash
from inkbeam.schemas.settings import Settings
from inkbeam.storage.files import on_disk

_LOOKUP = Lookup(Extraction(most_grams=24), Ranking(32))
_RIVALS = 5
_SHORTEST = 2
_MIN_CHANCE, _MIN_DOUBT = 1e-100, 0.01
_FITTED_SIZES = 1000, 100_000  # `WEIGHTS` are not carried beyond the lists that they were fitted on
_TRANSCRIBERS_MARKS = "^‸⋎⎀⟦⟧<>[]"  # their frames count as blanks


class WrittenName(NamedTuple):
    """A name as it stands on a page."""

    probs: Array  # (frames, labels)
    alphabet: str
    text: str  # as it was decoded
    confidence: float  # of its least sure word


class Evidence(NamedTuple):
    """The features of one candidate name. The same type holds their weights."""

    same: float  # 1 if it is the decoded text, but for case, accents and punctuation
    same_sureness: float  # if so, the log odds that the text was read right; else 0
    same_letters: float  # likewise, up to 10: a long name is seldom matched by chance
    other_fit: float  # if it is not the decoded text, the frames' log odds for it against that
    other_letters: float
    other_lead: float  # up to 8: its log odds against the next likeliest name
    log_size: float  # of the list: a long one has something near any name
    constant: float = 1.0


# A name's log odds against "not in the list". Fitted on the dev pages by `benchmarks.linking`.
WEIGHTS = Evidence(1.38, 1.36, 0.68, 0.4, 0.42, 0.13, -0.74, 3.9)
MIN_CONFIDENCE = 0.4  # on dev, less gave few more right links and many more wrong ones


def name_key(text: str) -> str:
    return " ".join(re.findall(r"\w+", unaccented(text).lower()))


@dataclass(frozen=True, eq=False)
class AuthorityList:
    index: Index
    bearers: dict[str, dict[str, str]]  # by a name's key: ids and their names. Empty if built
    fingerprint: str

    @classmethod
    def open(cls, path: str) -> "AuthorityList":
        """Open a list, a folder of lists, or a built index, whose entries' ids are used."""
        if index_folder(path).exists():
            index = Index.open(path)
            return cls(index, {}, index.fingerprint + index.id_checksum)
        bearers: dict[str, dict[str, str]] = defaultdict(dict)
        spellings = set()
        for authority in chain.from_iterable(map(read_authorities, list_files([on_disk(path)]))):
            for spelling in (authority.name, *authority.variants):
                spellings.add(spelling)
                bearers[name_key(spelling)].setdefault(authority.id, authority.name)
        fingerprint = short_hash(repr(sorted((k, sorted(v.items())) for k, v in bearers.items())))
        return cls(Index.of(map(Entry, spellings)), dict(bearers), fingerprint)

    def weigh(self, name: WrittenName) -> Iterator[tuple[dict[str, str], Evidence]]:
        """Yield the likeliest names' bearers and features."""
        probs, alphabet, text, confidence = name
        own, found = name_key(text), {}
        as_read = text_probability(probs, to_labels(spell(text, alphabet), alphabet))
        if own in self.bearers:
            found[own] = self.bearers[own], as_read
        for match in self.index.search(probs, alphabet, _LOOKUP, _RIVALS):
            key, entry = name_key(match.entry.text), match.entry
            bearers, _ = found.setdefault(key, (self.bearers.get(key, {}), match.probability))
            if not self.bearers:
                bearers[entry.id or entry.text] = entry.text
        chances = {key: math.log(max(chance, _MIN_CHANCE)) for key, (_, chance) in found.items()}
        sureness = math.log((confidence + _MIN_DOUBT) / (1 - confidence + _MIN_DOUBT))
        log_size = math.log(min(max(self.index.size, _FITTED_SIZES[0]), _FITTED_SIZES[1]))
        for key, chance in chances.items():
            lead = min([8.0, *(chance - rival for name, rival in chances.items() if name != key)])
            letters, fit = min(10, len(key)), chance - math.log(max(as_read, _MIN_CHANCE))
            if key == own:
                yield found[key][0], Evidence(1, sureness, letters, 0, 0, 0, log_size)
            elif confidence < 1:  # what a person wrote is not misread
                yield found[key][0], Evidence(0, 0, 0, fit, letters, max(0.0, lead), log_size)

    def link(self, name: WrittenName, min_confidence: float = MIN_CONFIDENCE) -> Link | None:
        """Link a name; None if it seems not to be in the list. Of homonyms none is chosen."""
        weighed = [
            (math.exp(np.dot(WEIGHTS, evidence)), bearers) for bearers, evidence in self.weigh(name)
        ]
        if not weighed:
            return None
        bearers = max(weighed, key=lambda pair: pair[0])[1]
        # Two variants of one name speak for it together.
        confidence = sum(odds for odds, own in weighed if own == bearers) / (
            1 + sum(odds for odds, _ in weighed)
        )
        if confidence < min_confidence:
            return None
        ids, text = tuple(sorted(bearers)), name.text
        unlisted_ids = all(identifier == listed for identifier, listed in bearers.items())
        if len(ids) == 1 or unlisted_ids:  # spellings in a plain list are not different things
            chosen = text if text in bearers else ids[0]
            return Link(chosen, bearers[chosen], confidence)
        names = set(bearers.values())
        return Link(None, text if text in names else min(names), confidence, ids)


def load_authorities(settings: Settings) -> dict[str, AuthorityList]:
    """Open the authority list of each entity type."""
    return {kind: AuthorityList.open(path) for kind, path in dict(settings.authorities).items()}


def written_name(page: Page, tokens: Sequence[Token]) -> WrittenName | None:
    """Cut out the frames under these tokens; None if they are too few letters to link."""
    text, chunks, confidence = plain_text_of(tokens), [], 1.0
    if len(text) < _SHORTEST:
        return None
    for index, token in enumerate(tokens):
        for part, (number, start, end) in enumerate(token.pieces):
            line = page.lines[number]
            assert line.reading and line.posteriors
            peaks, alphabet = line.reading.frames, line.posteriors.alphabet
            word = line.reading.words[line.reading.text.count(" ", 0, start)]
            confidence = min(confidence, word.confidence)
            first = peaks[start - 1] + 1 if start else 0
            if start and not token.spaced and index:  # the token before took the frames up to here
                first = peaks[start]
            last = peaks[end] if end < len(peaks) else line.posteriors.frame_count
            probs = np.exp(line.posteriors.dense(first, max(first, last)), dtype=float)
            space = alphabet.find(" ") + 1
            if space:  # a space next to the token may last longer than its peak
                probs[:, 0] += probs[:, space]
            if index and token.spaced and not part:
                chunks.append(np.eye(1, len(alphabet) + 1, space))
            chunks.append(probs)
    joined = np.concatenate(chunks)
    if silent := [label for label, sign in enumerate(alphabet, 1) if sign in _TRANSCRIBERS_MARKS]:
        joined[:, 0] += joined[:, silent].sum(axis=1)
    marks = [alphabet.index(mark) + 1 for mark in " -" if mark in alphabet]
    # Writers and lists differ in which of the two they use.
    joined[:, marks] = joined[:, marks].sum(axis=1, keepdims=True)
    return WrittenName(joined, alphabet, text, confidence)
