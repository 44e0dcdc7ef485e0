"""Carries one output's moves and withdrawals over to the output that is decoded from it."""

from inkbeam.output.folder import Output
from inkbeam.output.publisher import Publisher
from inkbeam.output.removal import withdraw
from inkbeam.output.stored_files import StoredFile, stored_files
from inkbeam.schemas.records import Amendment, Known


def follow(origin: Output, publisher: Publisher) -> None:
    """Rename and withdraw files in the publisher's output, as was done in `origin`."""
    withdrawn = origin.withdrawn()
    barred = withdrawn - publisher.output.withdrawn()
    if ours := list(stored_files(publisher.output)):
        theirs = list(stored_files(origin))
        moved = {file.key: file for file in theirs if file.id_key}
        publisher.staging.write_amendments(_renamings(ours, moved), ())
        publisher.publish()
        # A file may have been withdrawn under a name that it never had here.
        sums, held = {file.sha256 for file in withdrawn if file.sha256}, {f.name for f in theirs}
        barred |= {
            Known(file.name, file.id, file.size, file.sha256)
            for file in ours
            if file.sha256 in sums and file.name not in held and file.key not in moved
        }
    if barred:
        withdraw(publisher, barred)


def _renamings(ours: list[StoredFile], moved: dict[str, StoredFile]) -> list[Amendment]:
    changes, new_names = [], {file.name for file in moved.values()}
    for file in (file for file in ours if not file.id):
        if (now := moved.get(file.key)) and now.name != file.name:
            new = (now.name, None, file.metadata or (), None, file.key)
            changes.append(Amendment(file.name, None, *new, file.key))
        elif not now and file.name in new_names:  # another file has taken its place
            changes.append(Amendment(file.name, None, None, old_key=file.key))
    return changes
