"""Makes the bundled tagger's model-labelled corpora: `python tools/label_entities.py SHARED DIR`.

A model wrote these rules, and no person checked their labels. They read training text only.

    registers-fr   the notaries' registers: PER, LOC, DATE, OCC
    prose          trades and dates in novels, letters, wills and newspapers: OCC, DATE
"""

import random
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from inkbeam.decoding.labels import unaccented
from inkbeam.entities.features import TOKEN
from inkbeam.entities.tags import Span, tags_of
from inkbeam.formats.conll import conll_text
from inkbeam.formats.corpora import read_corpus
from inkbeam.formats.folding import fold
from inkbeam.formats.textfiles import read_text
from inkbeam.training.tagged_data import read_tagged


def any_of(words: str) -> str:
    return f"(?:{'|'.join(sorted(words.split(), key=len, reverse=True))})"


NAME = r"[A-ZÉÈ][a-zà-ÿ]+(?:-[A-ZÉa-z][a-zà-ÿ]+)*"
PARTICLE = r"(?:(?:de la |de |du |des |d'|Le |La |Van )?)"
TITLE = any_of(r"Mr M Mme Made Mad Mde Melle Mlle Madelle Dlle Sr Me Monsieur Madame") + r"\.? "
MONTH = any_of(
    "[Jj]anvier [Ff][ée]vrier [Mm]ars [Aa]vril [Mm]ai [Jj]uin [Jj]uillet [Aa]o[uû]t [Ss]eptembre"
    " [Oo]ctobre"
    " [Nn]ovembre [Dd][ée]cembre [789X]bre January February March April June July August September"
    r" October November December May(?=.\d) Jan Jany Feb Feby Aug Sept Oct Nov Dec"
)
NUMBER_WORD = any_of(
    "premier un deux trois quatre cinq six sept huit neuf dix onze douze treize quatorze quinze"
    " seize vingt trente quarante cinquante soixante cent et"
)
IN_WORDS = rf"{NUMBER_WORD}(?:[ -]{NUMBER_WORD})*"
DAY, YEAR = rf"(?:[0-3]?\d(?:er|st|nd|rd|th|d)?\b|{IN_WORDS})", rf"(?:1[6-9]\d\d\b|mil {IN_WORDS})"
DATE = (
    rf"An {YEAR},? [Mm]ois d(?:e |'){MONTH}|(?:[Ll]e )?{DAY} (?:of )?{MONTH}\b(?:[.,]? {YEAR})?"
    rf"|{MONTH}\.? {DAY}(?:[.,]? {YEAR}|/\d\d\b)?|{MONTH}[.,]? {YEAR}"
    rf"|(?<=\b[eiI]n ){YEAR}|mil (?:huit|neuf) {IN_WORDS}"
)
FRENCH_TRADE = any_of(
    "propriétaire ppre renti[eè]re? négociante? marchande? employée? avocat avoué notaire"
    " huissier médecin"
    " pharmacien architecte ingénieur banquier boulanger boucher épicier menuisier serrurier"
    " charpentier maçon peintre"
    " tailleur cordonnier couturière lingère blanchisseuse domestique cuisini[eè]re?"
    " cultivat(?:eur|rice) jardinier"
    " institut(?:eur|rice) professeur fabricant entrepreneur mécanicien imprimeur libraire"
    " bijoutier horloger"
    " limonadier cocher concierge commis comptable journali[eè]re? ouvri[eè]re? tisseur fermier"
    " vigneron meunier"
    " forgeron tapissier ébéniste chapelier coiffeur modiste greffier clerc curé soldat"
    " industriel commerçant"
    " charcutier sculpteur graveur teinturier apprenti contremaître aubergiste pêcheur matelot"
    " facteur"
)
ENGLISH_TRADE = any_of(
    "farmer labourer gardener carpenter blacksmith baker butcher grocer draper tailor shoemaker"
    " weaver miller merchant"
    " banker clerk solicitor attorney barrister lawyer surgeon physician apothecary nurse midwife"
    " teacher schoolmaster"
    " governess housekeeper servant butler coachman footman sailor soldier engineer architect"
    " painter printer"
    " bookseller publisher botanist curator clergyman curate vicar innkeeper miner mason"
    " fisherman shepherd dressmaker"
    " milliner journalist editor actor actress singer musician politician manufacturer chemist"
    " policeman"
)
TRADE = (
    rf"(?i:(?:ancien(?:ne)? )?{FRENCH_TRADE})(?: (?:de|en) (?:vins?|commerce|bois|droit"
    rf"|bâtiments?|nouveautés)| civil)?"
    rf"|{ENGLISH_TRADE}|Propre"
)
STREET_KIND = any_of(
    r"rue r\. avenue av boulevard boulevart bd bould place quai passage impasse faubourg fg cité"
    r" chemin route"
)
STREET = (
    rf"(?:\d+(?: ?bis)?,? )?(?i:{STREET_KIND})\.? (?:(?:de ?la |de l'|de |du |des |d'|aux? |l'|la"
    rf" )?(?:St |Ste |Saint )?{NAME} ?){{1,3}}"
    r"(?:,? ?(?:[Nn]° ?)?\d{1,3}\b(?: bis)?)?"
)
CONNECTOR = (
    r"(?:par|p\.?|de|d'|entre|à|pour|conct|concernant|(?:apr[èe]s|au) (?:le )?d[ée]c[èe]s (?:de"
    r"|d')|à la requête de|donnée par)"
)
_NOT_NAMES = """
Veuve Vve Ve Son Sur Rue Paris Dépôt Mainlevée Procuration Quittance Inventaire Vente Bail Maison
Rente Société Caisse Contrat Notoriété Certificat Obligation Testament Mariage Transport Décharge
Donation Etat An St
"""
NOT_NAMES = set(_NOT_NAMES.split())


class RegisterRules:
    def __init__(self, given_names: set[str], places: set[str]) -> None:
        self.given_names, self.places = given_names, places

    def is_given(self, word: str) -> bool:
        return unaccented(word).split("-")[0] in self.given_names

    def head(self, text: str) -> re.Match[str] | None:
        """The surname that opens a deed."""
        match = re.match(
            rf"({PARTICLE}{NAME}(?: {NAME})?) ?(?:\(|/ |(?=p\.? |par |de M|entre ))", text
        )
        return (
            match
            if match
            and not NOT_NAMES & set(match[1].split())
            and not self.is_given(match[1].split()[0])
            else None
        )

    def spans(self, text: str) -> Iterator[Span]:
        if head := self.head(text):
            inverted = re.compile(
                rf" ?(?:{CONNECTOR} ?)?(?:{TITLE})?({NAME}(?: {NAME})*)( ?\))?"
            ).match(text, head.end())
            whole = inverted and all(map(self.is_given, inverted[1].split()))
            yield Span(0, inverted.end() if inverted and whole else head.end(1), "PER")
        yield from found(text, ("DATE", DATE), ("LOC", STREET), ("OCC", TRADE))
        for match in re.finditer(
            rf"(?:\b(?:à|demt|dt|près|de(?= Paris)) |\()((?:St |Ste |La |Le )?{NAME}(?: (?:sur|en"
            rf"|s/) {NAME})?)",
            text,
        ):
            first = match[1].split()[0]
            lives = (
                re.search(r"(?:dem\w*|dt|née?|décédée?|sise?) $", text[: match.start()])
                and first not in NOT_NAMES
            )
            listed = unaccented(match[1]).replace(" ", "-") in self.places
            if not self.is_given(first) and not re.match(TITLE, f"{first} ") and (listed or lives):
                yield Span(*match.span(1), "LOC")
        for match in re.finditer(rf"\b({TITLE})?({NAME})", text):
            if (match[1] or self.is_given(match[2])) and match[2] not in NOT_NAMES:
                end = match.end()
                while (
                    (more := re.compile(rf" {PARTICLE}({NAME})").match(text, end))
                    and more[1] not in NOT_NAMES
                    and not re.fullmatch(f"{TRADE}|{TITLE}", more[1])
                ):
                    end = more.end()
                yield Span(match.start(), end, "PER")


def found(text: str, *patterns: tuple[str, str]) -> Iterator[Span]:
    for kind, pattern in patterns:
        yield from (
            Span(*match.span(), kind)
            for match in re.finditer(rf"\b(?:{pattern})(?![a-zà-ÿ])", text)
        )


def labelled(text: str, spans: Iterable[Span]) -> tuple[list[str], list[str]]:
    """Spans are in characters; of two that overlap, the first stands."""
    tokens, taken, kept = list(TOKEN.finditer(text)), set(), []
    for start, end, kind in spans:
        inside = [
            n for n, token in enumerate(tokens) if token.start() < end and token.end() > start
        ]
        if inside and taken.isdisjoint(inside):
            taken.update(inside)
            kept.append(Span(inside[0], inside[-1] + 1, kind))
    return [token[0] for token in tokens], tags_of(kept, len(tokens))


def register_cells(lines: Sequence[str], rules: RegisterRules) -> Iterator[str]:
    """A deed runs from its opening surname to the next; short lines are other columns' cells."""
    deed, seen = "", Counter()
    for line in lines:
        line = re.sub(r"(?<=[a-zé]{2})(?=[A-Z][a-zé])", " ", line)
        seen[line] += 1
        if rules.head(line) or len(deed) > 350:
            yield deed
            deed = line
        elif (
            len(line) > 24
            and seen[line] == 1
            and not line.isupper()
            and not line.startswith("An 1")
        ):
            deed += f" {line}"
        elif seen[line] <= (20 if line[0].isalpha() and not line.isupper() else 2):
            yield line
    yield deed


def write(path: Path, sentences: Iterable[tuple[list[str], list[str]]]) -> None:
    path.mkdir(parents=True, exist_ok=True)
    (path / "train.conll").write_text(
        "".join(conll_text(*s) for s in sentences if s[0]), encoding="utf-8"
    )


def main(shared: Path, folder: Path) -> None:
    def listed(*names: str) -> set[str]:
        return {
            unaccented(line)
            for name in names
            for line in read_text(shared / f"data/lexicons/{name}.txt").split("\n")
        }

    lines = read_corpus([shared / "data/htr/lectaurep-repertoires/train"])
    # What often comes first of several names after a title is a given name.
    firsts = Counter(
        re.findall(rf"(?:{TITLE}|\(par |\(entre )({NAME}) (?={NAME})", " ".join(lines))
    )
    given = listed("fr-given-names") | {unaccented(name) for name, n in firsts.items() if n > 1}
    given = {name for name in given if not re.fullmatch(TITLE, f"{name} ")} | {"Baptiste"}
    given |= listed("en-given-names") - listed("fr-places", "world-places", "fr-surnames")
    rules = RegisterRules(given - NOT_NAMES, listed("fr-places", "world-places"))
    cells = register_cells(lines, rules)
    write(
        folder / "registers-fr",
        (labelled(cell.strip(), rules.spans(cell.strip())) for cell in cells),
    )

    rng = random.Random(0)
    pages = [
        shared / f"data/htr/{name}/train" for name in ("hooker", "timeus", "testaments-poilus")
    ]
    texts = read_corpus(pages) + rng.sample(read_corpus(sorted(shared.glob("text/*.gz"))), 25_000)
    for name in ("litbank-en", "newseye-fr", "wikigold-en"):  # they label neither type
        texts += [
            fold(" ".join(words))
            for words, _ in read_tagged(shared / f"data/ner/{name}/train.conll")
        ]
    sentences = (
        labelled(text, found(text, ("DATE", DATE), ("OCC", TRADE)))
        for text in texts
        if len(text) < 250
    )
    write(folder / "prose", (s for s in sentences if set(s[1]) != {"O"} or rng.random() < 0.02))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
