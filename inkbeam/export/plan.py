"""Compares the output with the ledger: what is gone, what has a new name, and what has changed."""

import json
import sqlite3
from collections.abc import Callable, Iterable, Iterator

import inkbeam
from inkbeam.export.ledger import CONFIRMED, Ledger, Record
from inkbeam.export.request import ExportCounts, Request
from inkbeam.export.tasks import IMAGE_SUFFIXES, Member, Task
from inkbeam.output.versions import listed_version, version_of
from inkbeam.schemas.iiif import is_iiif
from inkbeam.schemas.records import short_hash
from inkbeam.storage import files, remote

PAGE, VOLUME = "page:", "volume:"  # before an id, they name a unit
_REVISION = 1  # raise it when the same rows give other files
_PAGES_WORTH_A_LISTING = 16
_TOUCHED = "(SELECT volume FROM touched)"
_GONE = "page NOT IN (SELECT id FROM pages)"


def settings_of(request: Request) -> str:
    """Tell what a page's files are made from, besides its rows."""
    return f"{inkbeam.__version__} {_REVISION} {request.base}"


class Plan:
    """Works on the tables of `Survey` and `Ledger`. What is up to date is counted as it is met."""

    def __init__(
        self,
        db: sqlite3.Connection,
        ledger: Ledger,
        folder: str,
        request: Request,
        counts: ExportCounts,
    ) -> None:
        self._db, self._ledger, self._folder = db, ledger, folder
        self._request, self._counts = request, counts
        self._is_listed = False
        self._settings = settings_of(request)
        db.execute("CREATE TABLE members (page TEXT, volume TEXT)")
        db.execute("CREATE TABLE touched (volume TEXT PRIMARY KEY)")
        db.execute("CREATE TABLE listed (name TEXT PRIMARY KEY, version TEXT)")
        for record in ledger.starting_with(VOLUME):
            rows = ((page_id, record.unit.removeprefix(VOLUME)) for page_id in record.members)
            db.executemany("INSERT INTO members VALUES (?, ?)", rows)

    def root_depth(self, root: list[str]) -> int:
        """Keep the last export's root if the scans still lie below it, so that names stay."""
        known = self._ledger.get("root")
        depth = int(known.note or len(root))
        if known.stamp == short_hash(json.dumps(root[:depth])):
            return depth
        stamp = short_hash(json.dumps(root))
        self._ledger.save(CONFIRMED, [Record("root", stamp=stamp, note=str(len(root)))])
        return len(root)

    def keep_addresses(self) -> None:
        """Let each manifest stay where it was published, also if its folder of scans has moved."""
        run, known = self._db.execute, f"FROM records WHERE unit = '{VOLUME}' || volumes.id"
        moves = run("""SELECT old.volume, new.volume FROM members AS old
            JOIN pages AS new ON page = id WHERE old.volume NOT IN (SELECT id FROM volumes)
            GROUP BY 1, 2 ORDER BY count(*) DESC, 1, 2""").fetchall()
        heirs: dict[str, str] = {}  # for a volume that is no more, the one with most of its pages
        for old, new in moves:
            record = self._ledger.get(VOLUME + old)
            if record.place and not self._ledger.get(VOLUME + new).place:
                handed = record._replace(unit=VOLUME + new, stamp="")
                self._ledger.save(CONFIRMED, [Record(record.unit), handed])
                heirs[old] = new
        self._db.create_function("heir", 1, heirs.get)
        run("UPDATE members SET volume = heir(volume) WHERE heir(volume) NOT NULL")
        # Other scans may lie now where those lay.
        run(f"""UPDATE volumes SET place = coalesce((SELECT place {known}), CASE
            WHEN place NOT IN (SELECT place FROM records WHERE unit GLOB '{VOLUME}*') THEN place
            ELSE place || '-' || (SELECT min(id) FROM pages WHERE volume = volumes.id) END)""")

    def misses_pages(self) -> bool:
        """Tell whether the export has pages that the output lacks."""
        is_lost = self._db.execute(f"SELECT 1 FROM members WHERE {_GONE}").fetchone()
        return bool(is_lost or self._gone_pages().fetchone())

    def widen(self) -> int:
        """Take also the pages that a changing volume has from earlier exports, and count all."""
        run = self._db.execute
        run(f"""UPDATE pages SET is_taken = 1 WHERE NOT is_taken
            AND place != (SELECT place FROM records WHERE unit = '{PAGE}' || id)""")
        touch = "INSERT OR IGNORE INTO touched"
        run(f"{touch} SELECT volume FROM pages WHERE is_taken AND volume NOT NULL")
        run(f"{touch} SELECT volume FROM members WHERE {_GONE}")
        # A page that has gone from one volume to another changes both.
        moved = "FROM members AS old JOIN pages AS new ON page = id AND old.volume != new.volume"
        while run(f"""{touch} SELECT old.volume {moved} WHERE new.volume IN {_TOUCHED}
                UNION SELECT new.volume {moved} WHERE old.volume IN {_TOUCHED}""").rowcount:
            pass
        self._db.create_function("is_there", 1, self._is_there)
        run("""UPDATE pages SET is_taken = 1 WHERE NOT is_taken AND id IN (
            SELECT page FROM members
            WHERE volume IN (SELECT volume FROM touched WHERE is_there(volume)))""")
        return int(run("SELECT count(*) FROM pages WHERE is_taken").fetchone()[0])

    def gone(self, is_scan: Callable[[str], bool]) -> Iterator[Record]:
        """Yield the units that have no page left. A file that is a scan now is no longer ours."""
        self._db.execute(f"""CREATE TABLE gone AS SELECT line FROM records JOIN touched
            ON unit = '{VOLUME}' || volume
            WHERE volume NOT IN (SELECT volume FROM pages WHERE is_taken)""")
        self._db.executemany("INSERT INTO gone VALUES (?)", self._gone_pages())
        for (line,) in self._db.execute("SELECT line FROM gone"):
            yield self._without_scans(Record.parse(line), is_scan)

    def renamed(self, is_scan: Callable[[str], bool]) -> Iterator[tuple[Record, Record]]:
        """Yield the units whose place has changed, as they are and as they should be."""
        query = "SELECT line, new.place FROM records JOIN {} AS new ON unit = '{}' || id"
        self._db.execute(f"""CREATE TABLE renamed AS
            {query.format("pages", PAGE)} WHERE new.place != records.place UNION ALL
            {query.format("volumes", VOLUME)} WHERE new.place != records.place""")
        for line, place in self._db.execute("SELECT * FROM renamed"):
            old = self._without_scans(Record.parse(line), is_scan)
            own = tuple(f._replace(name=_renamed(f.name, old.place, place)) for f in old.files)
            yield old, old._replace(place=place, files=own)

    def takes_addresses(self) -> bool:
        """Tell whether some scan would be fetched from an image server."""
        sources = self._db.execute("SELECT source FROM pages WHERE is_taken")
        return any(is_iiif(source) for (source,) in sources)

    def list_store(self) -> None:
        """List an export in a store: that takes a request for 1,000 files, and not one for each."""
        self._is_listed = (
            files.is_remote(self._folder) and self._counts.total > _PAGES_WORTH_A_LISTING
        )
        if self._is_listed:
            rows = ((name, listed_version(own)) for name, own in remote.files_below(self._folder))
            self._db.executemany("INSERT INTO listed VALUES (?, ?)", rows)

    def due_pages(self) -> Iterator[tuple[str, Task]]:
        """Yield each page that is not up to date, with its source, in the order of the tables."""
        query = "SELECT part, id, source, stamp, place FROM pages WHERE is_taken AND place NOT NULL"
        order = "part, rowid" if self._request.is_narrow else "rowid"
        for part, page_id, source, stamp, place in self._db.execute(f"{query} ORDER BY {order}"):
            old = self._ledger.get(PAGE + page_id)
            stamp = short_hash(f"{self._settings} {stamp} {place.rpartition('/')[2]}")[:20]
            if not self._is_fresh(old, stamp, pages=1):
                yield source, Task(old, Record(old.unit, place, stamp), [Member(part, page_id)])

    def due_volumes(self) -> Iterator[tuple[str, Task]]:
        """Yield each volume that is not up to date, once its pages' own files are."""
        volumes = self._db.execute("""SELECT volume, value, title, volumes.place
            FROM pages JOIN volumes ON volume = volumes.id WHERE is_taken
            GROUP BY volume ORDER BY min(pages.rowid)""")
        query = "SELECT part, id, place, stamp FROM pages WHERE volume = ? AND is_taken ORDER BY id"
        for volume, value, title, place in volumes:
            rows = self._db.execute(query, [volume]).fetchall()
            members = [self._member(*row[:3]) for row in rows]
            own = [
                (row[3], member.place, member.image)
                for row, member in zip(rows, members, strict=True)
            ]
            stamp = short_hash(json.dumps([self._settings, self._request.search, title, own]))
            old = self._ledger.get(VOLUME + volume)
            if not self._is_fresh(old, stamp, len(rows) * (self._request.format == "pdf")):
                shown = {member.page_id: bool(member.image) for member in members}
                yield (
                    volume,
                    Task(old, Record(old.unit, place, stamp, (), shown, title), members, value),
                )

    def failed_frames(self) -> Iterator[tuple[str, int]]:
        """Yield the pages that the taken files have, and the tables lack."""
        rows = self._db.execute("""SELECT source, max(frame_count), group_concat(frame) FROM pages
            GROUP BY source HAVING max(is_taken) AND count(*) < max(frame_count)""")
        for source, count, frames in rows:
            missing = set(range(count)) - set(map(int, frames.split(",")))
            yield from ((source, frame) for frame in sorted(missing))

    def failed_files(
        self, failed: Iterable[str], is_selected: Callable[[str], bool]
    ) -> Iterator[str]:
        """Yield those that have no page, and that a taken volume may lack.

        `errors` has no columns of the manifest, so a taken page in the same folder counts too.
        """

        def has_page(start: str, condition: str = "1") -> bool:
            query = f"SELECT 1 FROM pages WHERE source BETWEEN ? AND ? AND {condition} LIMIT 1"
            return bool(self._db.execute(query, [start, f"{start}\U0010ffff"]).fetchall())

        query = "SELECT 1 FROM pages WHERE source = ? LIMIT 1"
        for source in sorted(set(failed)):
            # The pages of a manifest or folder stay if it cannot be listed for a night.
            is_read = has_page(f"{source}#") or has_page(f"{source}/")
            if is_read or self._db.execute(query, [source]).fetchall():
                continue
            if is_selected(source) or has_page(source[: source.rfind("/") + 1], "is_taken"):
                yield source

    def _member(self, part: str, page_id: str, place: str | None) -> Member:
        names = [file.name for file in self._ledger.get(PAGE + page_id).files if file.version]
        images = (name for name in names if name.endswith(IMAGE_SUFFIXES))
        return Member(part, page_id, place or "", next(images, ""))

    def _gone_pages(self) -> sqlite3.Cursor:
        return self._db.execute(f"""SELECT line FROM records WHERE unit GLOB '{PAGE}*'
            AND substr(unit, {len(PAGE) + 1}) NOT IN (SELECT id FROM pages)""")

    def _is_there(self, volume: str) -> bool:
        """Tell whether an earlier selection's volume still counts: not once it has been deleted."""
        own = (
            self._ledger.get(VOLUME + volume).files
            if self._request.where or self._request.worst
            else ()
        )
        return any(version_of(f"{self._folder}/{file.name}") for file in own)

    def _is_fresh(self, record: Record, stamp: str, pages: int) -> bool:
        if record.stamp != stamp or any(self._version(f.name) != f.version for f in record.files):
            return False
        if self._request.overwrite and not all(file.is_ours for file in record.files):
            return False  # so that they become ours
        self._counts.pages += pages
        self._counts.files += len(record.files)
        return True

    def _version(self, name: str) -> str | None:
        if not self._is_listed:
            return version_of(f"{self._folder}/{name}")
        row = self._db.execute("SELECT version FROM listed WHERE name = ?", [name]).fetchone()
        return row[0] if row else None

    def _without_scans(self, record: Record, is_scan: Callable[[str], bool]) -> Record:
        own = (file for file in record.files if not is_scan(f"{self._folder}/{file.name}"))
        return record._replace(files=tuple(own))


def _renamed(name: str, old: str, new: str) -> str:
    """Rename a file of a unit. It has the place's stem, and lies in its folder or in `page/`."""
    (old_folder, _, old_stem), (new_folder, _, new_stem) = old.rpartition("/"), new.rpartition("/")
    between, _, own = name.removeprefix(f"{old_folder}/").rpartition("/")
    return "/".join(filter(None, [new_folder, between, new_stem + own.removeprefix(old_stem)]))
