"""Says what an export is asked for, and what it has done."""

from collections.abc import Sequence
from dataclasses import dataclass

from inkbeam.export.iiif_names import checked_url
from inkbeam.output.groups import FOLDER, Selection
from inkbeam.schemas.errors import UsageError
from inkbeam.schemas.tables import SCHEMAS

FORMATS = ("alto", "page", "transkribus", "txt", "pdf", "iiif", "csv", "truth")


@dataclass(frozen=True, kw_only=True)
class Request:
    """What to export. Each field is the `inkbeam export` flag of the same name."""

    format: str = "alto"
    worst: int | None = None
    with_images: bool = False
    overwrite: bool = False
    table: str | None = None
    group_by: str | None = None
    where: Sequence[str] = ()
    base_url: str | None = None
    search_url: str | None = None
    workers: int | None = 1  # None for one a core

    def __post_init__(self) -> None:
        if self.format not in FORMATS:
            known = ", ".join(FORMATS)
            raise UsageError(f"no format is called `{self.format}`; choose from {known}")
        for flag, count in (("--worst", self.worst), ("--workers", self.workers)):
            if count is not None and count < 1:
                raise UsageError(f"{flag} must be 1 or more")
        if self.with_images and self.format == "pdf":
            raise UsageError("a PDF holds its images; leave out --with-images")
        if self.group_by is not None and not self.group_by.strip():
            raise UsageError("--group-by needs `folder`, or a column of the manifest")
        if self.format == "truth":
            if self.worst:
                raise UsageError("--worst takes pages for review; leave it out for the truth")
            object.__setattr__(self, "with_images", True)
        Selection.parse(self.where)
        self._check_table()
        self._check_addresses()

    @property
    def selection(self) -> Selection:
        return Selection.parse(self.where)

    @property
    def is_narrow(self) -> bool:
        """Whether it takes only some pages."""
        return bool(self.where or self.worst or self.format == "truth")

    @property
    def key(self) -> str | None:
        """What makes a volume, if there are volumes."""
        return (self.group_by or "").strip() or (FOLDER if self.format == "iiif" else None)

    @property
    def base(self) -> str:
        return checked_url(self.base_url) if self.base_url else ""

    @property
    def search(self) -> str:
        return checked_url(self.search_url, "--search-url") if self.search_url else ""

    def _check_table(self) -> None:
        if self.format != "csv":
            if self.table:
                raise UsageError("--table goes with --format csv")
        elif self.table not in SCHEMAS:
            raise UsageError(f"--format csv needs --table with one of {', '.join(SCHEMAS)}")
        elif self.worst or self.with_images or self.group_by:
            way_out = "leave out --worst, --with-images and --group-by"
            raise UsageError(f"a CSV file holds one table; {way_out}")

    def _check_addresses(self) -> None:
        if (self.search or self.base) and self.format != "iiif":
            raise UsageError("--base-url and --search-url go with --format iiif")
        if self.format == "iiif" and not self.base:
            raise UsageError("--format iiif needs --base-url: where the folder will be served")


@dataclass
class ExportCounts:
    total: int  # pages to export
    pages: int = 0  # that are there and up to date
    files: int = 0  # likewise
    notices: int = 0
    rows: int = 0  # of a table
    written: int = 0  # of the files, by this call
    removed: int = 0
