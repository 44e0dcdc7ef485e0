"""Makes the role tagger's corpora and gazetteers: `python tools/label_roles.py SHARED DIR`.

    registers-CODE   rows drawn from the grammar `register_grammars/CODE.toml`
    prose            the entity corpora's people, split by a rule into the parts of their names

A model wrote the grammars and the rule, and no person checked their labels. The grammars' further
words come from training text, word lists and novels. Their notation:

    a | 3* b       alternatives, also one a line; b is three times as likely
    [a|b|]         the same within a line
    {rule}         {rule?} half of the time, {rule?20} 20%; {rule!upper} changes its spelling
    <TAG words>    a label
    ¦  ~           the border of a cell; no space
"""

import random
import re
import sys
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path

from label_entities import NAME, STREET, write

from inkbeam.entities.language_words import word_key, words_for
from inkbeam.entities.roles import CELL_BORDER, role_words
from inkbeam.entities.tags import Span, spans_of, tags_of
from inkbeam.formats.conll import conll_text
from inkbeam.formats.corpora import read_corpus
from inkbeam.formats.folding import fold
from inkbeam.formats.textfiles import read_text
from inkbeam.training.tagged_data import Tagged, read_tagged

GRAMMARS = Path(__file__).parent / "register_grammars"
ROWS = {"fr": 45_000, "en": 4_000, "de": 3_000}
DEV_ROWS = 150
PROSE = ("poilus-fr", "newseye-fr", "mitford-en", "litbank-en")
PROSE_SENTENCES = 500  # of each
SPELLINGS: dict[str, Callable[[str], str]] = {
    "": str,
    "upper": str.upper,
    "lower": str.lower,
    "capital": lambda text: text[:1].upper() + text[1:],
    "mixed": lambda text: re.sub(r"\b[cdmprst](?=\w{4})", lambda first: first[0].upper(), text),
    "spaced": lambda text: text.replace("-", " "),
}
_RULE = re.compile(r"\{(\w+)(?:!(\w+))?(\?\d*)?\}")
Lists = Mapping[str, Sequence[str]]


@cache
def alternatives(text: str) -> list[str]:
    """Split at the bars and line ends that no bracket holds, and repeat each by its weight."""
    parts, depth = [""], 0
    for character in text.strip("\n"):
        depth += (character == "[") - (character == "]")
        if character in "|\n" and not depth:
            parts.append("")
        else:
            parts[-1] += character
    weighted = (re.fullmatch(r"(?:(\d+)\*)?(.*)", part.strip()) for part in parts)
    return [match[2].strip() for match in weighted if match for _ in range(int(match[1] or 1))]


@cache
def pieces(text: str) -> list[str]:
    """Split an alternative into plain text, rules and outermost brackets."""
    parts, depth = [""], 0
    for character in text:
        if character in "[{" and not depth:
            parts.append("")
        depth += (character in "[{") - (character in "]}")
        parts[-1] += character
        if character in "]}" and not depth:
            parts.append("")
    return list(filter(None, parts))


class Grammar:
    def __init__(self, code: str, lists: Lists, rng: random.Random) -> None:
        self.rules: dict[str, str] = {}
        for name in ("common", code):
            self.rules |= tomllib.loads(read_text(GRAMMARS / f"{name}.toml"))
        self._lists, self._rng = lists, rng

    def expand(self, text: str) -> str:
        return "".join(map(self._piece, pieces(self._rng.choice(alternatives(text)))))

    def _piece(self, piece: str) -> str:
        if piece[0] == "[":
            return self.expand(piece[1:-1])
        if not (match := _RULE.fullmatch(piece)):
            return piece
        name, spelling, chance = match.groups("")
        if chance and self._rng.randrange(100) >= int(chance[1:] or 50):
            return ""
        if name in self.rules:
            return SPELLINGS[spelling](self.expand(self.rules[name]))
        return SPELLINGS[spelling](self._rng.choice(self._lists[name]))

    def row(self) -> Tagged:
        text = re.sub(" *~", "", self.expand("{row}")).replace("¦", f" {CELL_BORDER} ")
        words: list[str] = []
        spans = []
        for tag, inside, outside in re.findall(r"<([A-Z_]+) ([^>]*)>|([^<]+)", text):
            own = slips(role_words(inside or outside), tag, self._rng)
            if tag and own:
                spans.append(Span(len(words), len(words) + len(own), tag))
            words += own
        return words, tags_of(spans, len(words))


def slips(words: Sequence[str], tag: str, rng: random.Random) -> list[str]:
    """Add the slips that change a word's case or its borders. Training adds wrong letters."""
    result: list[str] = []
    for word in words:
        draw = rng.random()
        if word == CELL_BORDER:
            result.append(word)
        elif not word.isalnum():
            result += [] if draw < 0.1 else [rng.choice(".,-")] if draw < 0.18 else [word]
        elif draw < 0.015:
            result.append(word[0].swapcase() + word[1:])
        elif draw < 0.035 and result:
            result += [rng.choice("...,-=~"), word]
        elif draw < 0.05 and result and word.islower() and result[-1].isalpha():
            result[-1] += word
        elif draw < 0.057 and len(word) > 5:
            cut = rng.randrange(1, len(word) - 1)
            result += [word[:cut], word[cut:]]
        elif draw < 0.075 and len(word) > 3:
            cut = rng.randrange(len(word))
            result.append(word[:cut] + word[cut + 1 :])
        elif draw < 0.1 and tag.endswith("_OF") and len(word) < 5:
            result.append(rng.choice([word[0] + "e", "e" + word[1:], word[:-1] + "s"]))
        elif draw < 0.11 and tag in ("", "TITLE") and len(word) < 4:
            # The shortest words are read worst: as another of them, or not at all.
            result += rng.choice([[], ["de"], ["et"], ["le"], ["M"], ["1"], ["a"], [word[0]]])
        else:
            result.append(word)
    return result


def shared_lists(shared: Path, rng: random.Random) -> dict[str, Sequence[str]]:
    def listed(name: str) -> list[str]:
        return [
            line for line in read_text(shared / f"data/lexicons/{name}.txt").split("\n") if line
        ]

    french, english, communes = map(listed, ("fr-surnames", "en-surnames", "fr-places"))
    given = listed("en-given-names") + listed("fr-given-names")
    commune_words = [name for name in communes if name.isalpha()]

    def blends(names: Sequence[str], count: int) -> list[str]:
        """Make names that no list holds, as most of a register's are."""
        pairs = (rng.choices(names, k=2) for _ in range(count))
        return [a[: (len(a) + 1) // 2] + b[len(b) // 2 :].lower() for a, b in pairs]

    return {
        "french_family": french,
        "english_family": english[:40_000],
        "blend": blends(french * 5 + commune_words, 50_000),
        "rare_given": given + blends(given, 3_000),
        "commune": communes,
        "commune_word": commune_words,
        "world_city": [name for name in listed("world-places") if name.isascii()],
        "small": [str(n) for n in [*range(1, 32)] * 8 + [*range(32, 200)]],
        "number": [str(int(10 ** rng.uniform(1, 5.3))) for _ in range(5_000)],
        "year": [str(year) for year in range(1650, 1960)],
    }


def plain_runs(lines: Sequence[str], role_words: set[str]) -> list[str]:
    """Find runs of words in lower case, of which none has a role in the grammar."""
    runs = re.findall(
        r"(?<![\w'])[a-zà-ÿß][a-zà-ÿß']*(?: [a-zà-ÿß'][a-zà-ÿß']*){1,6}\b", "\n".join(lines)
    )
    return sorted({run for run in runs if role_words.isdisjoint(re.findall(r"\w+", word_key(run)))})


def words_with_roles(code: str) -> set[str]:
    rules = Grammar(code, {}, random.Random()).rules
    names = ("trade_word", "his", "his_wife", "of_husband", "widow", "living", "way")
    found = re.findall(r"\w{4,}", word_key(" ".join(rules.get(name, "") for name in names)))
    return {*found, *words_for("titles", code), "proprietaire", "rentier", "negociant"}


def novel_lists(shared: Path, code: str) -> dict[str, Sequence[str]]:
    text = fold(read_text(shared / f"text/novels-{code}.txt.gz")[:1_500_000])
    taken = words_with_roles(code)
    after_article = {"fr": r"\b(?:une?|les) ([a-zà-ÿ]{4,})", "en": r"\bthe ([a-z]{4,})"}
    nouns = set(re.findall(after_article.get(code, r"\b(?:eine[mnr]?|das) ([A-Z]\w{3,})"), text))
    return {
        "noun": sorted(noun for noun in nouns if word_key(noun) not in taken),
        "novel_run": plain_runs([text[:400_000]], taken),
    }


def register_lists(shared: Path) -> dict[str, Sequence[str]]:
    """Gather the notaries' and the directories' streets, trades, short cells and other wording."""
    lines = read_corpus([shared / "data/htr/lectaurep-repertoires/train"])
    lines = [" ".join(role_words(line)).replace(" ' ", "'") for line in lines]
    taken, text = words_with_roles("fr"), " ".join(lines)
    trades = [
        " ".join(words[start:end])
        for words, tags in read_tagged(shared / "data/ner/directories-fr/train.conll")
        for start, end, kind in spans_of(tags)
        if kind == "OCC" and end - start < 5 and words[start].islower()
    ]
    cells = [
        line
        for line, count in Counter(lines).items()
        if count > 1
        and re.fullmatch(r"[A-Z][^\d<>]{3,30}", line)
        and not re.search(f" {NAME}", line)
        for _ in range(min(count, 8))
    ]
    return {
        "known_street": sorted(
            {re.sub(r"^[\d ,]+|[\d ,]+$", "", s) for s in re.findall(STREET, text)}
        ),
        "known_trade": trades,
        "known_cell": cells,
        "known_run": plain_runs(lines, taken),
    }


def name_roles(words: Sequence[str], span: Span, given: set[str]) -> Iterator[Span]:
    start, end, _ = span
    titles, particles = words_for("titles", None), words_for("particles", None) | {"'", "-"}
    first = start
    while first < end and (word_key(words[first]) in titles or words[first] == "."):
        first += 1
    last = end - 1
    while last > first and (words[last - 1].lower() in particles or words[last] == "-"):
        last -= 1
    if first == start and last == first and all(map(given.__contains__, words[first:end])):
        last = end
    last = max(first, last)
    parts = Span(start, first, "TITLE"), Span(first, last, "GIVEN"), Span(last, end, "SURNAME")
    return (part for part in parts if part.start < part.end)


def prose(shared: Path, given: set[str], rng: random.Random) -> Iterator[Tagged]:
    for name in PROSE:
        sentences = [
            s for s in read_tagged(shared / f"data/ner/{name}/train.conll") if len(s[0]) < 60
        ]
        named = [s for s in sentences if any(tag != "O" for tag in s[1])]
        for words, tags in rng.sample(named, min(len(named), PROSE_SENTENCES)):
            spans: list[Span] = []
            for start, end, kind in spans_of(tags):
                # Some corpora leave the title out of the name.
                titled = start - 1 - (words[start - 1] == ".")
                free = titled >= 0 and tags[titled] == "O"
                if free and word_key(words[titled]) in words_for("titles", None) - {"me"}:
                    start = titled
                if kind == "PER":
                    spans += name_roles(words, Span(start, end, kind), given)
            given_words = (
                w for span in spans if span.type == "GIVEN" for w in words[span.start : span.end]
            )
            if not any(word.islower() for word in given_words):  # else the rule has failed
                yield words, tags_of(spans, len(words))


def main(shared: Path, folder: Path) -> None:
    rng = random.Random(0)
    lists = shared_lists(shared, rng) | register_lists(shared)
    given: set[str] = set()
    common: set[str] = set()
    for code, count in ROWS.items():
        own = novel_lists(shared, code)
        grammar = Grammar(code, lists | own, rng)
        write(folder / f"corpora/registers-{code}", (grammar.row() for _ in range(count)))
        dev = "".join(conll_text(*grammar.row()) for _ in range(DEV_ROWS))
        (folder / f"corpora/registers-{code}/dev.conll").write_text(dev, encoding="utf-8")
        for rule in ("male", "female", "male_name", "female_name"):
            given.update(re.findall(r"[A-ZÉ]\w+", grammar.rules.get(rule, "")))
        common.update(re.findall(r"\w+", " ".join([*own["noun"], *own["novel_run"]])))
    write(folder / "corpora/prose", prose(shared, given, rng))
    (folder / "gazetteers").mkdir(exist_ok=True)
    gazetteers = {
        "usual-given-names": given,
        "given-names": read_text(shared / "data/lexicons/en-given-names.txt").split(),
        "surnames": [*lists["french_family"], *lists["english_family"]],
        "places": [*lists["commune"], *lists["world_city"]],
        "common": common,
    }
    for name, words in gazetteers.items():
        (folder / f"gazetteers/{name}.txt").write_text("\n".join(sorted(words)), encoding="utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
