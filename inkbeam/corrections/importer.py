"""Puts ALTO or PAGE files, of people or of another engine, in the place of an output's pages."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from inkbeam.corrections import other_engines
from inkbeam.corrections.corrected_pages import corrected_page, is_changed, with_guessed_history
from inkbeam.corrections.lines import MAX_CHARACTERS, tag_corrected, tidy_lines
from inkbeam.corrections.matching import (
    Clues,
    Matcher,
    Target,
    clues_of,
    one_of,
    read_correction,
    xml_files,
)
from inkbeam.corrections.reconciling import reconcile
from inkbeam.corrections.retagging import retagged
from inkbeam.corrections.tagging import Tagging, given_tagging, tagging_of
from inkbeam.decoding.decoders import cached_decoder
from inkbeam.export.markup import as_exported
from inkbeam.export.pictures import StoredScan
from inkbeam.formats.groundtruth import fit_to_image
from inkbeam.formats.truth_pairs import Folders
from inkbeam.output.folder import Output
from inkbeam.output.from_rows import transcribed_pages
from inkbeam.output.recipes import note_tagging
from inkbeam.output.to_rows import Row, tabulate
from inkbeam.schemas.errors import BadFileError, UsageError
from inkbeam.schemas.geometry import Array, PagePlace, TruthLine
from inkbeam.schemas.records import Page
from inkbeam.schemas.settings import Settings
from inkbeam.serving.networks import load_networks
from inkbeam.transaction import write_transaction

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
    typed: int = 0  # lines that a person changed or confirmed
    upheld: int = 0  # corrected lines that stay, though a file lacks them or has an older text


def import_corrections(
    output: Output,
    inputs: Sequence[str],
    settings: Settings = Settings(),
    notify: Callable[[str], None] = lambda notice: None,
    progress: Callable[[ImportCounts], None] = lambda counts: None,
    allow_empty: bool = False,
    origin: str = "human",
    checked: bool = False,
) -> ImportCounts:
    """Import XML files into an output. `notify` hears of each file that is left out.

    Only the lines that a person changed become theirs, unless the pages are declared `checked`.
    With the origin `model` the output may be new, and gains the scans that it lacks.
    """
    if checked and origin == "model":
        raise UsageError("--checked is for a person's text; leave it out with --origin model")
    paths = xml_files(inputs)
    importer = _Importer(
        output, settings, allow_empty, ImportCounts(len(paths)), notify, origin, checked
    )
    with write_transaction(output.root) as publisher:
        waiting: list[Tables] = []
        if origin == "model":
            note_tagging(output, other_engines.RECIPE, settings)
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
        checked: bool,
    ) -> None:
        self.counts, self._settings, self._by_engine = counts, settings, origin == "model"
        self._folders = Folders()
        self._unmatched: list[tuple[Clues, BadFileError]] = []
        self._output, self._allow_empty, self._notify = output, allow_empty, notify
        self._networks, self._given = load_networks(settings.model), given_tagging(settings)
        self._checked = checked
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
                    unread = other_engines.unread_page(
                        clues.path, self._folders, self._settings.limits
                    )
                    if not unread:
                        raise BadFileError(
                            clues.path, f"its scan is not near it, and {no_match.cause}"
                        )
                    page, grey = unread
                    if not barred.isdisjoint((name := page.ticket.source.name, page.sha256)):
                        raise BadFileError(clues.path, f"its scan {name} was withdrawn")
                    if name in taken:
                        raise BadFileError(clues.path, f"another file is about {name}; import one")
                    pages.append(self._engine_page(page, clues, grey.view))
                    taken.add(name)
                except BadFileError as error:
                    self._refuse(error)
            if pages:
                yield other_engines.as_batch(pages, f"import-{start}")

    def tables_of(self, part: str, targets: Mapping[Target, Clues]) -> Iterator[Tables]:
        """Yield the new rows of each page that changes."""
        chosen = {target.page_id: clues for target, clues in targets.items()}
        columns = ["page_id", "recipe", "processed_at"]
        rows = self._output.read("pages", part, columns, ("page_id", list(chosen))).to_pylist()
        for start in range(0, len(rows), _FILES_AT_ONCE):
            some = {row["page_id"]: row for row in rows[start : start + _FILES_AT_ONCE]}
            for stored in transcribed_pages(self._output, part, some.keys()):
                row, clues = some[stored.ticket.page_id], chosen[stored.ticket.page_id]
                try:
                    if self._by_engine:
                        page = self._engine_page(stored, clues, partial(self._grey, stored))
                        yield tabulate([page], other_engines.RECIPE)[0]
                    elif corrected := self._corrected_page(stored, row, clues):
                        yield tabulate([corrected], row["recipe"])[0]
                except BadFileError as error:
                    self._refuse(error)

    def _engine_page(self, stored: Page, clues: Clues, scan: Callable[[], Array]) -> Page:
        if stored.origin == "human":
            raise BadFileError(clues.path, "a person has corrected its page, and that text stays")
        given, decoder = self._given_lines(stored, clues), cached_decoder(self._settings)
        page = other_engines.engine_page(stored, given, self._networks, decoder, scan)
        page = tag_corrected(page, *self._given)
        self._count(stored, page, self._given)
        return page

    def _corrected_page(self, stored: Page, row: Row, clues: Clues) -> Page | None:
        """Merge a file with its page; None if that leaves the page as it is."""
        given = self._given_lines(stored, clues)
        is_current = row["processed_at"].isoformat(timespec="seconds") in clues.times
        is_unknown = (own.origin == "human" and not own.earlier_texts for own in stored.lines)
        if not is_current and not all(as_exported(own.id)[0] for own in given) and any(is_unknown):
            stored = with_guessed_history(stored, cached_decoder(self._settings))
        is_whole = self._checked or is_current or not given
        choices, upheld = reconcile(stored.lines, given, self._checked, is_whole)
        if upheld and clues.untouched and not self._checked:
            cause = "this export was never edited, and would undo its page's correction"
            raise BadFileError(clues.path, f"{cause}; export the page again")
        page = corrected_page(stored, choices, self._networks, partial(self._grey, stored))
        tagging = self._tagging(row["recipe"])
        if self._checked or is_changed(stored, choices):
            page = retagged(replace(page, origin="human", corrected_at=None), *tagging)
        elif stored.origin == "human" and self._settings != Settings():
            page = retagged(replace(stored, corrected_at=None), *tagging)
        else:
            page = stored
        kept = {reading.text for reading in page.readings}
        were_human = (line.reading for line in stored.lines if line.origin == "human")
        self.counts.recorrected += any(own and own.text not in kept for own in were_human)
        self.counts.unchanged += page.text == stored.text
        self.counts.typed += sum(choice.is_typed for choice in choices)
        self.counts.upheld += upheld
        self._count(stored, page, tagging)
        return None if page is stored else page

    def _tagging(self, recipe: str) -> Tagging:
        """Tag as the page was tagged, but for what the command names."""
        given, noted = self._given, tagging_of(self._output, recipe)
        tagger = noted.tagger if self._settings.model == "default" else given.tagger
        return Tagging(tagger, noted.authorities | given.authorities, given.form or noted.form)

    def _given_lines(self, stored: Page, clues: Clues) -> list[TruthLine]:
        size, place, path = (stored.width, stored.height), partial(self._place, stored), clues.path
        lines = fit_to_image(read_correction(path)[0], *size, path, place).lines
        if any(len(line.text) > MAX_CHARACTERS for line in lines):
            raise BadFileError(path, f"a line has over {MAX_CHARACTERS:,} characters; split it")
        has_text = any(line.text.strip() for line in lines)
        if stored.text.strip() and not has_text and not self._allow_empty:
            cause = "it has no text; if the page is truly blank, import it with --allow-empty"
            raise BadFileError(path, cause)
        return tidy_lines(lines)

    def _count(self, stored: Page, page: Page, tagging: Tagging) -> None:
        before, after = (
            sum(bool(own.link) for own in each.entities if own.type not in tagging.authorities)
            for each in (stored, page)
        )
        self.counts.pages += 1
        self.counts.lines += len(page.lines)
        self.counts.unaligned += sum(not own.frame_count for own in page.posteriors)
        self.counts.unlinked += after < before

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
