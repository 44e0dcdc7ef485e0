"""Puts ALTO or PAGE files, of people or of another engine, in the place of an output's pages."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from inkbeam.corrections import other_engines
from inkbeam.corrections.lines import corrected_page, tag_corrected
from inkbeam.corrections.matching import (
    Clues,
    Matcher,
    Target,
    clues_of,
    content_of,
    one_of,
    read_correction,
    xml_files,
)
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.entities.linking import load_authorities
from inkbeam.entities.registers.constraints import load_form
from inkbeam.entities.tagger import load_tagger
from inkbeam.export.pictures import StoredScan
from inkbeam.formats.groundtruth import fit_to_image
from inkbeam.formats.truth_pairs import Folders
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import stored_outcomes
from inkbeam.output.to_rows import Row, tabulate
from inkbeam.schemas.errors import BadFileError
from inkbeam.schemas.geometry import Array, PagePlace
from inkbeam.schemas.records import Page
from inkbeam.schemas.settings import Settings
from inkbeam.serving.networks import load_networks
from inkbeam.transaction import write_transaction

_MAX_CHARACTERS = 2000  # a line; aligning takes the square of this in memory
_FILES_AT_ONCE = 64
# A swap rewrites whole parts, so it waits for this many pages: about 50 MB of rows.
_PAGES_A_SWAP = 1000

Tables = dict[str, pa.Table]


@dataclass
class ImportCounts:
    total: int  # XML files
    pages: int = 0
    lines: int = 0
    unchanged: int = 0  # pages whose text was the same already
    recorrected: int = 0  # pages that held another correction
    unlinked: int = 0  # pages that lost links, for want of an authority list
    unaligned: int = 0  # new lines whose scan is gone
    refused: int = 0  # files


def import_corrections(
    output: Output,
    inputs: Sequence[str],
    settings: Settings = Settings(),
    notify: Callable[[str], None] = lambda notice: None,
    progress: Callable[[ImportCounts], None] = lambda counts: None,
    allow_empty: bool = False,
    origin: str = "human",
) -> ImportCounts:
    """Import XML files into an output. `notify` hears of each file that is left out.

    With the origin `model` the output may be new, and gains the scans that it lacks.
    """
    paths = xml_files(inputs)
    importer = _Importer(output, settings, allow_empty, ImportCounts(len(paths)), notify, origin)
    with write_transaction(output.root) as publisher:
        waiting: list[Tables] = []
        parts = importer.match(paths)
        for batch in importer.new_pages():
            publisher.staging.stage(*tabulate(batch, other_engines.RECIPE))
            publisher.publish()
            progress(importer.counts)
        for done, (part, targets) in enumerate(parts.items(), 1):
            for tables in importer.tables_of(part, targets):
                waiting.append(tables)
                progress(importer.counts)
            if len(waiting) >= _PAGES_A_SWAP or (waiting and done == len(parts)):
                names = waiting[0]
                publisher.replace_pages(
                    {name: pa.concat_tables(own[name] for own in waiting) for name in names}
                )
                waiting = []
    return importer.counts


class _Importer:
    def __init__(
        self,
        output: Output,
        settings: Settings,
        allow_empty: bool,
        counts: ImportCounts,
        notify: Callable[[str], None],
        origin: str,
    ) -> None:
        self.counts, self._settings, self._by_engine = counts, settings, origin == "model"
        self._folders = Folders()
        self._unmatched: list[tuple[Clues, BadFileError]] = []
        self._output, self._allow_empty, self._notify = output, allow_empty, notify
        self._networks, self._tagger = load_networks(settings.model), load_tagger(settings.model)
        self._lists = load_authorities(settings)
        self._form = load_form(settings)
        self._scan: StoredScan | None = None

    def match(self, paths: Sequence[str]) -> dict[str, dict[Target, Clues]]:
        """Match each file to its page, and group the pages by part."""
        clues = []
        for path in paths:
            try:
                clues.append(clues_of(path))
            except BadFileError as error:
                self._refuse(error)
        matcher = Matcher(self._output, clues)
        rivals: dict[Target, list[Clues]] = defaultdict(list)
        for own in clues:
            try:
                # A scan that is new to the output may have a namesake there.
                scan = self._folders.claim(own.path).scan if self._by_engine else None
                if scan and not own.marks and not matcher.holds(scan):
                    raise BadFileError(own.path, "its scan is not in the output")
                rivals[matcher.page_of(own)].append(own)
            except BadFileError as error:
                if self._by_engine:
                    self._unmatched.append((own, error))
                else:
                    self._refuse(error)
        parts: dict[str, dict[Target, Clues]] = defaultdict(dict)
        for target, about in rivals.items():
            if chosen := one_of(about):
                parts[target.part][target] = chosen
                continue
            for own in about:
                cause = f"{len(about)} files give different texts for one page of {target.source}"
                self._refuse(BadFileError(own.path, f"{cause}; import only one"))
        return parts

    def new_pages(self) -> Iterator[list[Page]]:
        """Yield, in batches, the pages of the scans that the output lacks."""
        if not self._unmatched:
            return
        barred = {key for file in self._output.withdrawn() for key in (file.source, file.sha256)}
        taken = set[str]()
        for start in range(0, len(self._unmatched), _FILES_AT_ONCE):
            pages = []
            for clues, no_match in self._unmatched[start : start + _FILES_AT_ONCE]:
                try:
                    page = other_engines.unread_page(
                        clues.path, self._folders, self._settings.limits
                    )
                    if not page:
                        raise BadFileError(
                            clues.path, f"its scan is not near it, and {no_match.cause}"
                        )
                    if not barred.isdisjoint((name := page.ticket.source.name, page.sha256)):
                        raise BadFileError(clues.path, f"its scan {name} was withdrawn")
                    if name in taken:
                        raise BadFileError(clues.path, f"another file is about {name}; import one")
                    pages.append(self._page(page, {"text": "", "language": None}, clues))
                    taken.add(name)
                except BadFileError as error:
                    self._refuse(error)
            if pages:
                yield other_engines.as_batch(pages, f"import-{start}")

    def tables_of(self, part: str, targets: Mapping[Target, Clues]) -> Iterator[Tables]:
        """Yield the new rows of each page."""
        chosen = {target.page_id: clues for target, clues in targets.items()}
        where = ("page_id", list(chosen))
        columns = ["page_id", "text", "language", "recipe"]
        rows = {
            r["page_id"]: r for r in self._output.read("pages", part, columns, where).to_pylist()
        }
        links = self._output.read("entities", part, ["page_id", "type", "authority_name"], where)
        linked = links.drop_null().to_pylist()
        unlinked = {row["page_id"] for row in linked if row["type"] not in self._lists}
        sources = sorted({target.source for target in targets})
        for start in range(0, len(sources), _FILES_AT_ONCE):
            for stored in stored_outcomes(
                self._output, part, sources[start : start + _FILES_AT_ONCE]
            ):
                if isinstance(stored, Page) and (page_id := stored.ticket.page_id) in chosen:
                    try:
                        yield self._tables(stored, rows[page_id], chosen[page_id])
                        self.counts.unlinked += page_id in unlinked
                    except BadFileError as error:
                        self._refuse(error)

    def _tables(self, stored: Page, row: Row, clues: Clues) -> Tables:
        page = self._page(stored, row, clues)
        source = replace(page.ticket.source, stored_recipe=None)
        page = replace(page, ticket=replace(page.ticket, source=source))
        return tabulate([page], other_engines.RECIPE if self._by_engine else row["recipe"])[0]

    def _page(self, stored: Page, row: Row, clues: Clues) -> Page:
        path = clues.path
        if self._by_engine and stored.origin == "human":
            raise BadFileError(path, "a person has corrected its page, and that text stays")
        replaces = stored.origin == "human" and clues.content != content_of(row["text"].split("\n"))
        if replaces and clues.untouched:
            cause = "this export was never edited, and would undo its page's correction"
            raise BadFileError(path, f"{cause}; to import it anyway, delete its last line")
        size, place = (stored.width, stored.height), partial(self._place, stored)
        lines = fit_to_image(read_correction(path)[0], *size, path, place).lines
        if any(len(line.text) > _MAX_CHARACTERS for line in lines):
            raise BadFileError(path, f"a line has over {_MAX_CHARACTERS:,} characters; split it")
        has_text = any(line.text.strip() for line in lines)
        if row["text"].strip() and not has_text and not self._allow_empty:
            cause = "it has no text; if the page is truly blank, import it with --allow-empty"
            raise BadFileError(path, cause)
        scan = partial(self._grey, stored)
        if self._by_engine:
            decoder = cached_decoder(self._settings)
            page = other_engines.engine_page(stored, lines, self._networks, decoder, scan)
        else:
            page = corrected_page(stored, lines, self._networks, scan)
            page = replace(page, language=row["language"])
        page = tag_corrected(page, self._tagger, self._lists, self._form)
        self.counts.pages += 1
        self.counts.lines += len(lines)
        self.counts.unaligned += sum(not own.frame_count for own in page.posteriors)
        self.counts.recorrected += replaces
        self.counts.unchanged += page.text == row["text"] and not self._by_engine
        return page

    def _grey(self, page: Page) -> Array:
        return self._scan_of(page).grey(page.ticket.frame, (page.width, page.height))

    def _place(self, page: Page) -> PagePlace | None:
        with suppress(BadFileError):  # the scan is gone
            return self._scan_of(page).scan.place(page.ticket.frame, (page.width, page.height))
        return None

    def _scan_of(self, page: Page) -> StoredScan:
        name = page.ticket.source.name
        if not self._scan or self._scan.source != name:
            self._scan = StoredScan(name, page.sha256, page.ticket.frame_count)
        return self._scan

    def _refuse(self, error: BadFileError) -> None:
        self.counts.refused += 1
        self._notify(str(error))
