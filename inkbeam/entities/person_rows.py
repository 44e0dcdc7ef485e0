"""Makes a page's rows of `persons`, and brings its `PER` and `OCC` mentions into line with them.

The role tagger knows registers, and the entity tagger prose. So in a table, and where a surname
heads an entry, the roles decide who is named. In prose the entities do, and the roles add details.
"""

from collections.abc import Container, Iterator, Sequence
from itertools import chain, groupby

from inkbeam.entities.language_words import words_for
from inkbeam.entities.mentions import Cell, Mention, characters, overlaid
from inkbeam.entities.names import given_and_surname, trimmed
from inkbeam.entities.passages import Token, plain_text_of
from inkbeam.entities.persons import Party, parties_in
from inkbeam.entities.roles import Role, roles_in
from inkbeam.schemas.records import Person

_SURE = 0.9  # a name as likely as this needs only one tagger's word for it


def find_persons(
    cells: Sequence[Cell],
    mentions: Sequence[Mention],
    language: str | None,
    add_mentions: bool,
    headers: Container[int] = (),
) -> tuple[list[Mention], tuple[Person, ...]]:
    """Return the page's mentions, amended if `add_mentions`, and its people.

    `headers` are the records that are a table's titles, and name nobody.
    """
    records = {number: list(own) for number, own in groupby(cells, lambda cell: cell.record)}
    roles = roles_in(
        [[cell.tokens for cell in own if n not in headers] for n, own in records.items()]
    )
    named = _names_by_character(mentions)
    found: list[tuple[int, Party]] = []
    new: list[Mention] = []
    for number, own, parties in zip(records, roles, parties_in(roles, language), strict=True):
        is_row = records[number][0].column is not None
        for party in parties:
            is_listed = is_row or _is_listed(party)
            entity = _entity_of(party, named)
            is_entity = entity is not None and _looks_like_name(mentions[entity], language)
            is_sure = party.given and party.surname and party.confidence > _SURE
            if is_listed or is_sure or entity is not None:
                found.append((number, party))
            if is_listed or (is_sure and not is_entity):
                new += _mentions_of(records[number], party, own)
    amended = overlaid(mentions, new, cells) if add_mentions else list(mentions)
    named = _names_by_character(amended)
    prose = {n: own for n, own in zip(records, roles, strict=True) if records[n][0].column is None}
    spoken_for = characters([t for own in prose.values() for role in own for t in role.tokens])
    for mention in amended:
        if mention.type != "PER" or mention.record not in prose or mention.record in headers:
            continue
        is_free = spoken_for.isdisjoint(characters(mention.tokens))
        if is_free and mention.confidence > _SURE and _looks_like_name(mention, language):
            found.append((mention.record, _by_form(mention, language)))
    entities = {party: _entity_of(party, named) for _, party in found}
    found.sort(key=lambda pair: (pair[0], entities[pair[1]] or 0))
    numbers = {party: number for number, (_, party) in enumerate(found)}
    return amended, tuple(_person(record, p, entities[p], numbers) for record, p in found)


def _looks_like_name(mention: Mention, language: str | None) -> bool:
    small = {token.key for token in mention.tokens if token.plain.islower()}
    return small <= {"s", *words_for("particles", language), *words_for("titles", language)}


def _is_listed(party: Party) -> bool:
    return bool(party.given and party.surname and party.surname.type == "HEAD")


def _names_by_character(mentions: Sequence[Mention]) -> dict[tuple[int, int], int]:
    return {
        place: number
        for number, mention in enumerate(mentions)
        if mention.type == "PER"
        for place in characters(mention.tokens)
    }


def _entity_of(party: Party, named: dict[tuple[int, int], int]) -> int | None:
    places = chain.from_iterable(sorted(characters(role.tokens)) for role in party.name_roles)
    return next((named[place] for place in places if place in named), None)


def _by_form(mention: Mention, language: str | None) -> Party:
    given, surname = given_and_surname(mention.tokens, language)
    roles = [Role("GIVEN", given, (), mention.confidence)] if given else []
    return Party(given=roles, surname=Role("SURNAME", surname, (), mention.confidence))


def _mentions_of(cells: Sequence[Cell], party: Party, roles: Sequence[Role]) -> Iterator[Mention]:
    """Yield a person's name and trades. A name runs from its heading to its given names, unless
    another person or a cell's border lies between; then it is the given names."""
    record, cell_tokens = cells[0].record, [token for cell in cells for token in cell.tokens]
    own = {role.tokens[0] for role in (*party.name_roles, *party.titles)}
    runs: list[list[Token]] = []
    is_open = False
    for role in roles:
        if role.tokens[0] in own:
            if is_open and all(token.pieces for token in role.gap):
                runs[-1] += [*role.gap, *role.tokens]
            else:
                runs.append(list(role.tokens))
        is_open = role.tokens[0] in own
    first = party.name_roles[0].tokens[0]
    tokens = next(run for run in runs if first in run)
    if any(token.text == "(" for token in tokens):
        rest = cell_tokens[cell_tokens.index(tokens[-1]) + 1 :] if tokens[-1] in cell_tokens else []
        tokens += [token for token in rest[:1] if token.text == ")"]
    given = [token for role in party.given for token in _name_tokens(role)]
    surname = _name_tokens(party.surname) if party.surname else []
    value = " ".join(filter(None, map(plain_text_of, (given, surname))))
    yield Mention(record, "PER", tokens, party.confidence, value, (given, surname))
    for trade in party.trades:
        yield Mention(record, "OCC", trade.tokens, trade.confidence)


def _name_tokens(role: Role) -> list[Token]:
    """Tidy a name: drop stray signs, and put back the spaces that were lost."""
    tokens = trimmed(role.tokens)
    kept: list[Token] = []
    spaced = True
    for index, token in enumerate(tokens):
        before = tokens[index - 1].plain if index else ""
        if token.plain[0].isalnum():
            # "JeanLouis" and "deGoyon" lost a space; "McDonald" and "LeDuc" did not.
            glued = before.isalpha() and (
                role.type == "GIVEN" or before.islower() or len(before) > 3
            )
            kept.append(token._replace(spaced=spaced or token.spaced or glued))
            spaced = False
        elif not token.spaced and (token.plain in "'-" or (token.plain, len(before)) == (".", 1)):
            kept.append(token)
        else:
            spaced = True
    return kept


def _person(record: int, party: Party, entity: int | None, numbers: dict[Party, int]) -> Person:
    def name(*roles: Role | None) -> str | None:
        return " ".join(plain_text_of(_name_tokens(role)) for role in roles if role) or None

    return Person(
        record,
        entity,
        name(party.surname),
        name(*party.given),
        party.confidence,
        name(party.birth_name),
        " ".join(map(_wording, party.titles)) or None,
        "; ".join(map(_wording, party.trades)) or None,
        _wording(party.home) if party.home else None,
        party.relation,
        numbers.get(party.related) if party.related else None,
    )


def _wording(role: Role) -> str:
    text = plain_text_of(role.tokens).strip(" ,;:=~-")
    text += ")" * (text.count("(") > text.count(")"))
    return text.rstrip(".") if role.type != "TITLE" else text
