"""Gathers the roles of a record's words into people, with their trades, homes and ties."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from rapidfuzz import fuzz

from inkbeam.entities.language_words import is_ditto, word_key, words_for
from inkbeam.entities.passages import Token, plain_text_of
from inkbeam.entities.roles import CELL_BORDER, Role

# By a tie's tag: what one person is to the other, and the other to the one.
_TIES = {
    "SPOUSE": ("spouse", "spouse"),
    "WIDOW": ("widow", "spouse"),
    "DIVORCED": ("former_spouse", "former_spouse"),
    "CHILD": ("child", "parent"),
    "PARENT": ("parent", "child"),
    "SIBLING": ("sibling", "sibling"),
}
_NAME_PARTS = ("TITLE", "GIVEN", "SURNAME", "HEAD")
# How alike two readings of one surname are, from 0 to 100. "The said" vouches for a poor likeness.
_SAME_NAME, _SAID_NAME = 70, 45
_SURE_SURNAME = 0.9  # below this, a heading that nobody bears is the likelier surname


@dataclass(eq=False)
class Party:
    """A person in a record, as the roles that speak of them."""

    titles: list[Role] = field(default_factory=list)
    given: list[Role] = field(default_factory=list)
    surname: Role | None = None
    shares_surname: bool = False  # it is written with another person, or in another record
    birth_name: Role | None = None
    trades: list[Role] = field(default_factory=list)
    home: Role | None = None
    shares_home: bool = False
    relation: str | None = None
    related: "Party | None" = None
    household: "Party | None" = (
        None  # named before, and at the same address unless another is given
    )

    @property
    def name_roles(self) -> list[Role]:
        """The name's parts that are written with this person."""
        return self.given + ([self.surname] if self.surname and not self.shares_surname else [])

    @property
    def confidence(self) -> float:
        return min(role.confidence for role in (*self.given, self.surname) if role)


def parties_in(records: Sequence[Sequence[Role]], language: str | None) -> Iterator[list[Party]]:
    """List each record's people. A ditto mark for a surname repeats the last record's."""
    above = None
    for roles in records:
        reader = _RecordReader(roles, language, above)
        yield reader.read()
        above = reader.first_head or above


class _RecordReader:
    """Reads roles from left to right, and keeps track of whom the words are about."""

    def __init__(self, roles: Sequence[Role], language: str | None, above: Role | None) -> None:
        self._roles = [role for role in roles if role.type == "HEAD" or _words(role.tokens)]
        self._language, self._above = language, above
        self._parties: list[Party] = []
        self._current: Party | None = None  # to whom a trade or an address would go
        self._principal: Party | None = (
            None  # the last who was not only someone's husband or father
        )
        self._head: Party | None = None  # bears a surname that given names may yet follow
        self._tie: Role | None = None  # waits for the next name
        self._trades: list[Role] = []  # likewise: "des Bäckers Karl Roth"
        self.first_head: Role | None = None

    def read(self) -> list[Party]:
        index = 0
        while index < len(self._roles):
            if self._roles[index].type in _NAME_PARTS:
                end = self._end_of_name(index)
                before = self._roles[index - 1] if index else None
                self._name(self._roles[index:end], before, self._roles[end : end + 1])
            else:
                end = index + 1
                self._detail(self._roles[index], self._roles[end : end + 1])
            index = end
        self._use_head()
        self._complete_surnames()
        return list(filter(_has_name, self._parties))

    def _end_of_name(self, start: int) -> int:
        roles, end = self._roles, start + 1
        kinds = [roles[start].type]
        while kinds[-1] != "HEAD" and end < len(roles) and roles[end].type in _NAME_PARTS:
            role = roles[end]
            next_cell = kinds[-1] == "GIVEN" and role.type == "SURNAME"
            if _words(role.gap) or self._joins(role.gap) or (_crosses(role.gap) and not next_cell):
                break
            if role.type == "TITLE" and kinds[-1] != "TITLE" and self._opens_name(end):
                break
            if (role.type != "TITLE" and "SURNAME" in kinds) or (
                role.type == "HEAD" and "GIVEN" in kinds
            ):
                break
            kinds.append(role.type)
            end += 1
        return end

    def _opens_name(self, index: int) -> bool:
        following = self._roles[index + 1 : index + 2]
        return any(role.type == "GIVEN" and not _words(role.gap) for role in following)

    def _name(self, roles: Sequence[Role], before: Role | None, after: Sequence[Role]) -> None:
        titles, given, surnames, heads = ([r for r in roles if r.type == k] for k in _NAME_PARTS)
        party = Party(titles, given, next(iter(surnames + heads), None))
        cue = before.type if before and not _words(roles[0].gap) else None
        if not party.name_roles:
            self._title_alone(party, cue)
        elif cue == "BORN" and self._current:
            self._current.given = self._current.given or given
            self._current.birth_name = party.surname
        elif not given and not heads and (earlier := self._named_before(party, cue == "SAME")):
            earlier.shares_home |= earlier.household is not None  # it may have been his wife's
            self._introduce(earlier, roles[0].gap)
        elif not surnames + heads and _is_initials(given) and before and _words(roles[0].gap):
            return  # an abbreviation: initials stand next to their surname
        elif heads:
            self._new_head(party, roles[0].gap)
        else:
            if self._head and before is self._head.surname and self._is_listed(party, roles[0].gap):
                party.given, party.surname = given + surnames, None
            if not party.surname and self._is_other_party(roles[0].gap, after):
                _split_off_surname(party)
            self._introduce(self._under_head(party), roles[0].gap)

    def _title_alone(self, party: Party, cue: str | None) -> None:
        if self._head and not self._head.given and cue != "SAME":  # "Roux (par Mme)"
            self._head.titles += party.titles

    def _new_head(self, party: Party, gap: Sequence[Token]) -> None:
        assert party.surname
        text = plain_text_of(party.surname.tokens)
        if is_ditto(text, self._language) or not _words(party.surname.tokens):
            party.surname, party.shares_surname = self._above, True
        self.first_head = self.first_head or party.surname
        self._head = party
        self._introduce(party, gap)

    def _is_listed(self, party: Party, gap: Sequence[Token]) -> bool:
        """Tell whether all of a name is given names, as after `Roux -` or `Roux,`."""
        return bool(party.given) and [token.plain for token in gap] in (["-"], [","])

    def _is_other_party(self, gap: Sequence[Token], after: Sequence[Role]) -> bool:
        """Tell whether a name is a stranger's: the heading has its bearer, and neither a tie nor a
        closing bracket points back to it."""
        if not (self._head and self._head.given and after and _words(gap)) or self._tie:
            return False
        (role,) = after
        goes_on = role.type in ("HOME", "TRADE") or self._joins(role.gap)
        return goes_on and all(token.plain != ")" for token in role.gap)

    def _under_head(self, party: Party) -> Party:
        """Give given names that lack a surname the one that heads the entry."""
        head = self._head
        if party.surname or not party.given:
            return party
        if not head:  # a surname that stood alone served as one
            last = self._parties[-1] if self._parties else None
            if not last or last.given or last.titles:
                return party
            head = self._head = last
        if head.given:
            party.surname, party.shares_surname = head.surname, True
            return party
        head.titles, head.given = head.titles + party.titles, party.given
        return head

    def _named_before(self, party: Party, is_said: bool) -> Party | None:
        """Find whom a bare surname names again. `Mme Roux` is not `M. Jean Roux`."""
        likeness = {
            other: _likeness(party.surname, other.surname)
            for other in reversed(self._parties)
            if not (
                party.titles and other.titles and self._is_woman(party) != self._is_woman(other)
            )
            and (other.titles or not other.given or not self._is_woman(party))
        }
        best = max(likeness, key=likeness.__getitem__, default=None)
        return best if best and likeness[best] >= (_SAID_NAME if is_said else _SAME_NAME) else None

    def _is_woman(self, party: Party) -> bool:
        keys = {token.key for role in party.titles for token in role.tokens}
        return not keys.isdisjoint(words_for("female_titles", self._language))

    def _introduce(self, party: Party, gap: Sequence[Token]) -> None:
        last, tie, subject = self._current, self._tie, self._principal
        if party not in self._parties:
            self._parties.append(party)
        party.trades += self._trades
        self._current, self._tie, self._trades = party, None, []
        if party is last:
            return
        if tie and tie.type.endswith("_OF") and subject and subject is not party:
            _relate(subject, party, tie.type.removesuffix("_OF"))
            if tie.type == "SPOUSE_OF":
                party.household = subject
            return
        if last and self._joins(gap):
            party.household = last
            if last.relation == "parent" and last.related is subject and subject:
                _relate(subject, party, "CHILD")  # "fils de Jean et de Marie"
                return
        if tie and not tie.type.endswith("_OF"):
            self._possessive(tie, party, subject)
        self._principal = party

    def _detail(self, role: Role, following: Sequence[Role]) -> None:
        current = self._current
        before_name = any(r.type in _NAME_PARTS and not _words(r.gap) for r in following)
        if role.type == "SAME" and not before_name:
            self._current = self._principal
        elif role.type == "TRADE":
            if before_name and (
                self._tie or not current or (not following[0].gap and _words(role.gap))
            ):
                self._trades.append(role)
            elif current:
                self._bearer(current, role).trades.append(role)
        elif role.type == "HOME" and current:
            self._settle(self._bearer(current, role), role)
        elif role.type.endswith("_OF"):
            self._tie = role if before_name or any(r.type == "TRADE" for r in following) else None
        elif role.type in _TIES:
            if before_name and (not following[0].gap or _words(role.gap) or not current):
                self._tie = role
            elif current and not _words(role.gap) and not self._joins(role.gap):
                earlier = self._parties[: self._parties.index(current)]
                partner = current.household or next(filter(_is_principal, reversed(earlier)), None)
                self._possessive(role, current, partner)

    def _possessive(self, tie: Role, party: Party, other: Party | None) -> None:
        """Apply "son fils". In "mon fils" the other is the writer, who may have no row."""
        is_mine = tie.tokens[0].key in words_for("first_person", self._language)
        _relate(party, None if is_mine or other is party else other, tie.type)

    def _bearer(self, current: Party, role: Role) -> Party:
        """Tell whose a detail is. After a late husband's name, it is his widow's."""
        other = current.related
        if not (other and other is self._principal and other.related is current):
            return current
        is_hers = other.relation in ("widow", "former_spouse") or _crosses(role.gap)
        return other if is_hers else current

    def _settle(self, party: Party, home: Role) -> None:
        if party.home and not party.shares_home:
            return
        party.home, party.shares_home = home, False
        other = party.household
        while other and not other.home:
            other.home, other.shares_home = home, True
            other = other.household

    def _joins(self, gap: Sequence[Token]) -> bool:
        conjunctions = words_for("conjunctions", self._language)
        return len(_words(gap)) < 3 and any(token.key in conjunctions for token in gap)

    def _use_head(self) -> None:
        """Give a heading that nobody bears to the person whose surname is least sure to be one."""
        head = self._head
        if not head or head.given or head.titles or head not in self._parties:
            return
        later = self._parties[self._parties.index(head) + 1 :]
        if any(_likeness(party.surname, head.surname) >= _SAME_NAME for party in later):
            return
        if later and later[0].relation == "widow":  # then it is her husband's
            later = [party for party in later if party is later[0].related]
        doubts = {
            party: party.surname.confidence
            for party in later
            if party.given and party.surname and len(party.surname.tokens) == 1
            if party is later[0] or (party.related is later[0] and party.relation == "spouse")
        }
        bearer = min(doubts, key=doubts.__getitem__, default=None)
        if bearer and bearer.surname and doubts[bearer] < _SURE_SURNAME:
            bearer.given = [*bearer.given, bearer.surname._replace(type="GIVEN")]
            bearer.surname, bearer.shares_surname = head.surname, head.shares_surname
            self._parties.remove(head)

    def _complete_surnames(self) -> None:
        for party in reversed(self._parties):
            other = party.household  # "John and Mary Smith"
            is_bare = other and not (other.surname or other.titles)
            if other and is_bare and party.surname and party.relation != "spouse":
                other.surname, other.shares_surname = party.surname, True
        for party in (party for party in self._parties if not party.surname):
            if party.relation == "child" and party.related:
                party.surname, party.shares_surname = party.related.surname, True
            elif party.titles:  # "M. Louis Martin"
                _split_off_surname(party)
        # A heading that only repeats the surname of a person in its entry is no further person.
        for head in [party for party in self._parties if not party.given and not party.relation]:
            named = (other for other in self._parties if other.given)
            if not head.titles and any(
                _likeness(head.surname, o.surname) >= _SAME_NAME for o in named
            ):
                self._parties.remove(head)


def _relate(party: Party, other: Party | None, tie: str) -> None:
    """Note a tie on both sides. A person keeps the first that is stated."""
    for one, two, relation in zip((party, other), (other, party), _TIES[tie], strict=True):
        if one and not one.relation:
            one.relation, one.related = relation, two


def _split_off_surname(party: Party) -> None:
    """Take the last of several given names for the surname."""
    last = party.given[-1] if party.given else None
    if last and len(last.tokens) == len(_words(last.tokens)) > 1:
        party.given[-1] = last._replace(tokens=last.tokens[:-1])
        party.surname = Role("SURNAME", last.tokens[-1:], (), last.confidence)


def _has_name(party: Party) -> bool:
    """Tell whether a person has a word with a capital of their own, or initials and a surname."""
    words = [token.plain for role in party.name_roles for token in _words(role.tokens)]
    return any(map(str.isupper, "".join(words))) and max(map(len, words)) > 1


def _is_initials(given: Sequence[Role]) -> bool:
    return all(len(token.plain) == 1 for role in given for token in role.tokens)


def _is_principal(party: Party) -> bool:
    return not (party.related and party.related.relation in ("widow", "former_spouse"))


def _likeness(one: Role | None, other: Role | None) -> float:
    if not (one and other):
        return 0
    first, second = (word_key(plain_text_of(role.tokens)) for role in (one, other))
    return max(
        fuzz.ratio(first, second), _SAME_NAME * (_holds(first, second) or _holds(second, first))
    )


def _holds(surname: str, part: str) -> bool:
    """Tell whether a compound surname has this one among its words."""
    return f" {part} " in f" {surname} ".replace("-", " ")


def _words(tokens: Sequence[Token]) -> list[Token]:
    return [token for token in tokens if token.plain[0].isalnum()]


def _crosses(gap: Sequence[Token]) -> bool:
    return any(token.text == CELL_BORDER and not token.pieces for token in gap)
