"""Groups a page's lines into records: the rows of a register, or the regions of running text."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from inkbeam.layout.cell_kinds import counts_up, is_figure, looks_like_date
from inkbeam.layout.columns import (
    Levelled,
    find_columns,
    fold_between_tables,
    level,
    overlaps,
    wide_columns,
)
from inkbeam.layout.dated_lists import dated_columns, folds_between_lists, split_list
from inkbeam.layout.rows import (
    SAME_BAND,
    SHORT_LINE,
    WIDE_GAP,
    find_bands,
    find_starts,
    follow_the_hand,
    in_cell_order,
)
from inkbeam.schemas.geometry import Array, LineShape

_SHORT_CELL = 20  # characters; lines of prose are longer
_MIN_ROWS = 3  # with two short cells each; fewer are an address beside a signature
_MIN_NUMBERED_ROWS = 4  # where one column of figures is all that marks a table
_MIN_ALIGNED = 0.4  # of the short cells; margin notes line up only by chance
_OUTSIDE = 2.0  # line heights from any column, for writing that is no part of the table
_HEADING_INDENT = 1.0  # line heights
_ONE_LINE_ROWS = 0.75  # of the bands have a date, in an index
_TITLE_LETTERS = 3  # a misread figure has fewer


class Role(Enum):
    TEXT = auto()  # running text
    ENTRY = auto()  # of a list whose lines end in a date
    HEADER = auto()  # a table's printed header
    HEADING = auto()  # a date heading in a table
    ROW = auto()


@dataclass(frozen=True, eq=False)
class Table:
    """A table's lines and the columns that they stand in."""

    lines: Levelled
    texts: list[str]  # of those lines
    columns: Array  # (columns, 2) left and right edges
    column: Array  # (lines,)
    main: int  # the column with the most writing
    is_figure: Array  # (lines,) whether it is a number or a date
    of_figures: Array  # (columns,) whether most cells are
    is_date: Array  # (lines,) whether it has the shape of a day's date
    is_date_cell: Array  # (lines,) whether it is a day's date in a column of such


@dataclass(frozen=True)
class RecordLayout:
    """The lines of one record, by their places in the page's list."""

    lines: tuple[int, ...]  # cell by cell from left to right, each cell from top to bottom
    columns: tuple[int | None, ...]  # of each line, from 0 at the left; None in running text
    heading: int | None  # the nearest date heading above or in the record, on the same sheet
    role: Role = Role.TEXT
    table: Table | None = field(default=None, compare=False)


def find_records(
    shapes: Sequence[LineShape], texts: Sequence[str], is_date_heading: Callable[[str], bool]
) -> list[RecordLayout]:
    """Put every line in one record, in reading order. Writing outside a table follows it."""
    records: list[RecordLayout] = []
    is_date = np.array([looks_like_date(text, is_date_heading) for text in texts], bool)
    sheets = list(_sheets(shapes, texts, is_date))
    prose = []
    for lines, columns in sheets:
        if table := _as_table(lines, columns, texts, is_date):
            records += _rows(table, is_date_heading)
        else:
            prose.append((lines, columns))
    taken = {index for record in records for index in record.lines}
    regions = defaultdict(list)
    for index, shape in enumerate(shapes):
        if index not in taken:
            regions[shape.region].append(index)
    dated = {n for region in regions.values() for n in region if is_date_heading(texts[n])}
    above: dict[int, int] = {}
    for lines, columns in prose:
        above |= _headings_above(lines, columns, dated)
    running = []
    for _, region in sorted(regions.items()):
        entries = split_list(region, texts, is_date_heading)
        for own in entries or [region]:
            heading = next((n for n in own if n in dated), above.get(own[0]))
            running.append(
                RecordLayout(
                    tuple(own), (None,) * len(own), heading, Role.ENTRY if entries else Role.TEXT
                )
            )
    prose_first = len(prose) == 1 and prose[0][0] is sheets[0][0]
    return running + records if prose_first else records + running


def _sheets(
    shapes: Sequence[LineShape], texts: Sequence[str], is_date: Array
) -> Iterator[tuple[Levelled, Array]]:
    """Yield the page with its columns, or tables side by side: each has its own skew."""
    page = level(shapes, np.arange(len(shapes)))
    columns = find_columns(page)
    folds = folds_between_lists(
        page, columns, [texts[index] for index in page.places], is_date[page.places]
    )
    if not folds and (fold := fold_between_tables(columns)) is not None:
        folds = [fold]
    if not folds:
        yield page, columns
        return
    sides = np.searchsorted(folds, page.middle, side="right")
    for side in range(len(folds) + 1):
        lines = level(shapes, page.places[sides == side])
        yield lines, find_columns(lines)


def _headings_above(lines: Levelled, columns: Array, dated: set[int]) -> dict[int, int]:
    """Find the nearest heading above each line of prose, on its side of a double page."""
    sides = np.zeros(len(lines.y), int)
    if len(columns):
        sides = overlaps(lines, columns[wide_columns(columns)]).argmax(axis=1)
    above, latest = {}, {}
    for n in np.argsort(lines.y, kind="stable"):
        if (index := int(lines.places[n])) in dated:
            latest[sides[n]] = index
        if sides[n] in latest:
            above[index] = latest[sides[n]]
    return above


def _as_table(
    lines: Levelled, columns: Array, page_texts: Sequence[str], is_date: Array
) -> Table | None:
    """Detect a table by columns of short cells that line up, or by one of figures or dates."""
    if len(columns) < 2:
        return None
    shared = overlaps(lines, columns)
    inside = shared.max(axis=1) > -_OUTSIDE
    lines = lines.only(inside)
    column = _columns_of(lines, shared[inside])
    texts = [page_texts[index] for index in lines.places]

    def sums(values: Array | None) -> Array:
        return np.bincount(column, values, len(columns))

    main = int(sums(lines.right - lines.left).argmax())
    short = np.array([len(text) <= _SHORT_CELL for text in texts], bool)
    is_date = is_date[lines.places]
    dated = dated_columns(column, is_date, len(columns))
    figure = short & np.array([is_figure(text) for text in texts], bool) | is_date
    of_figures = sums(figure) > sums(None) / 2
    cells = short & (column != main) & (sums(short) > sums(None) / 2)[column]
    y, own = lines.y[cells], column[cells]
    aligned = ((np.abs(y[:, None] - y) < SAME_BAND) & (own[:, None] != own)).any(axis=1)
    in_rows = aligned.sum() >= max(2 * _MIN_ROWS, _MIN_ALIGNED * len(y))
    numbered = (of_figures & (sums(figure & cells) >= _MIN_NUMBERED_ROWS)).any()
    if not (in_rows or numbered or dated.any()):
        return None
    lines = follow_the_hand(lines, column == main, columns[main])
    return Table(
        lines, texts, columns, column, main, figure, of_figures, is_date, is_date & dated[column]
    )


def _columns_of(lines: Levelled, shared: Array) -> Array:
    """Give each line its column, from the (lines, columns) lengths that they share.

    A column of ditto marks is narrower than its longest cell. So a line that lies in no column goes
    by how far the lines reach that lie in just one.
    """
    column, touched = shared.argmax(axis=1), (shared > 0).sum(axis=1)
    reaches = np.tile([np.inf, -np.inf], (shared.shape[1], 1))
    np.minimum.at(reaches[:, 0], column[touched == 1], lines.left[touched == 1])
    np.maximum.at(reaches[:, 1], column[touched == 1], lines.right[touched == 1])
    return np.where(touched, column, np.maximum(shared, overlaps(lines, reaches)).argmax(axis=1))


def _rows(table: Table, is_date_heading: Callable[[str], bool]) -> Iterator[RecordLayout]:
    lines, column = table.lines, table.column
    headings = _headings(table, is_date_heading)
    foot = _foot_of_header(table, headings)
    is_heading = np.isin(np.arange(len(column)), headings)
    header = np.flatnonzero((lines.y <= foot) & ~is_heading)
    body = np.flatnonzero((lines.y > foot) & ~is_heading)
    # Each group comes with the height that decides its place among the others.
    groups = [(lines.y[n], np.array([n]), Role.HEADING) for n in headings]
    if len(header):
        groups.append((foot, header[np.lexsort((lines.y[header], column[header]))], Role.HEADER))
    if len(body):
        cells = lines.only(body)
        bands = find_bands(cells, column[body] == table.main)
        opens = _openers(table, body, bands)
        starts = find_starts(cells, bands, column[body], table.columns, table.main, opens)
        heights = np.bincount(bands, cells.y) / np.bincount(bands)
        starts |= np.diff(np.searchsorted(lines.y[headings], heights), prepend=-1) != 0
        row = np.cumsum(starts)[bands]
        for number, height in enumerate(heights[starts], 1):
            own = body[row == number]
            groups.append((height, own[in_cell_order(lines.only(own), column[own])], Role.ROW))
    heading = None
    for _, group, role in sorted(groups, key=lambda each: each[0]):
        indices = tuple(lines.places[group].tolist())
        heading = indices[0] if role is Role.HEADING else heading
        yield RecordLayout(indices, tuple(column[group].tolist()), heading, role, table)


def _openers(table: Table, body: Array, bands: Array) -> Array:
    """Tell which of the body's lines begin a row: serial numbers, or the dates of an index."""
    column, figures = table.column[body], table.is_figure[body]
    for own in np.flatnonzero(table.of_figures):
        cells = np.flatnonzero((column == own) & figures)
        if counts_up([table.texts[n] for n in body[cells[np.argsort(bands[cells])]]]):
            return (column == own) & figures
    dates = table.is_date_cell[body]
    return dates & (len(set(bands[dates].tolist())) >= _ONE_LINE_ROWS * (bands.max() + 1))


def _headings(table: Table, is_date_heading: Callable[[str], bool]) -> Array:
    """Find the date headings, from the top. A date that is a cell, or ends one, is none."""
    lines, column = table.lines, table.column
    # Words right of the main column may be the folio's number, written out.
    counted = (column[:, None] != table.main) | (column <= table.main) | table.is_figure
    beside = ((np.abs(lines.y[:, None] - lines.y) < SAME_BAND) & counted).sum(axis=1) - 1
    edge, far_edge = table.columns[column].T
    # A sum carried forward may stand beside a heading, but only in the main column.
    alone = beside <= np.where(column == table.main, min(2, len(table.columns) - 2), 0)
    full = lines.right >= edge + SHORT_LINE * (far_edge - edge)
    flush = np.abs(lines.left - edge) < _HEADING_INDENT
    drops = lines.y[:, None] - lines.y
    drops[(drops <= SAME_BAND) | (column[:, None] != column)] = np.inf
    carries_on = flush & (drops.min(axis=1) < WIDE_GAP) & (full & flush)[drops.argmin(axis=1)]
    if len(numbers := lines.y[table.is_figure & table.of_figures[column] & (column < table.main)]):
        carries_on &= lines.y > numbers.min()  # nothing carries on from the header
    alone &= ~carries_on & ~table.is_date_cell
    found = np.array([n for n in np.flatnonzero(alone) if is_date_heading(table.texts[n])], int)
    return found[np.argsort(lines.y[found])]


def _foot_of_header(table: Table, headings: Array) -> float:
    """Find the printed header's foot: the last words that stand over columns of figures."""
    y, counted = table.lines.y, table.of_figures[table.column]
    figures = np.sort(y[counted & table.is_figure])
    if table.of_figures.sum() > 1:  # a lone figure may be a folio number or a stamp
        figures = figures[(np.abs(figures[:, None] - y[table.is_figure]) < SAME_BAND).sum(1) > 1]
    figures = np.sort(np.append(figures, y[table.is_date_cell]))
    if not len(figures):
        return -np.inf
    over = np.flatnonzero(counted & ~table.is_figure & (y < figures[0] - SAME_BAND))
    titles = y[[n for n in over if _is_title(table.texts[n])]]
    for height in y[headings]:
        if (titles < height).sum() > 1:
            titles = titles[titles < height]
    return float(titles.max(initial=-np.inf)) + SAME_BAND


def _is_title(text: str) -> bool:
    return sum(map(str.isalpha, text)) >= _TITLE_LETTERS > sum(map(str.isdigit, text))
