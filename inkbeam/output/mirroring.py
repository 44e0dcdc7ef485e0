"""Carries one output's moves and withdrawals over to the output that is decoded from it."""

from collections.abc import Collection, Iterator

from inkbeam.output.amendments import stage_share
from inkbeam.output.folder import Output
from inkbeam.output.packs import Pack, Packer, bucket_of, by_bucket, unpacked
from inkbeam.output.publisher import Publisher
from inkbeam.output.removal import withdraw
from inkbeam.output.staging import Staging, new_run_id
from inkbeam.output.stored_files import StoredFile, stored_files
from inkbeam.schemas.records import Amendment, Known

_MOVED_BY_KEY, _OURS_BY_KEY, _MOVED_BY_NAME, _OURS_BY_NAME, _BY_PART = range(5)


def follow(origin: Output, publisher: Publisher) -> None:
    """Rename and withdraw files in the publisher's output, as was done in `origin`."""
    output, withdrawn = publisher.output, origin.withdrawn()
    barred = withdrawn - output.withdrawn()
    if output.all_parts():
        # A file may have been withdrawn under a name that it never had here.
        barred |= _left_behind(origin, output, {file.sha256 for file in withdrawn if file.sha256})
        _stage_renamings(origin, publisher.staging)
        publisher.publish()
    if barred:
        withdraw(publisher, barred)


def _left_behind(origin: Output, output: Output, sums: Collection[str]) -> set[Known]:
    """Find the files with these checksums that `origin` holds under no name."""
    alike = {
        file.name: file for file in (stored_files(output) if sums else ()) if file.sha256 in sums
    }
    by_key = {file.key: name for name, file in alike.items()}
    for file in stored_files(origin) if alike else ():
        alike.pop(file.name, None)
        alike.pop(by_key.get(file.id_key or "", ""), None)
    return {Known(file.name, file.id, file.size, file.sha256) for file in alike.values()}


def _stage_renamings(origin: Output, staging: Staging) -> None:
    """Join our files with those that have moved in `origin`: by key, and the rest by name."""
    packer, has_moves = Packer[int](staging), False
    for file in (file for file in stored_files(origin) if file.id_key):
        packer.add(_MOVED_BY_KEY, bucket_of(file.key), (file.key, file.name))
        packer.add(_MOVED_BY_NAME, bucket_of(file.name), file.name)
        has_moves = True
    if not has_moves:
        return
    for file in (file for file in stored_files(staging.output) if not file.id):
        packer.add(_OURS_BY_KEY, bucket_of(file.key), file)
    for join in (_by_key, _by_name):
        for bucket, own in by_bucket(packer.close()).items():
            packer.pass_on(bucket, (pack for pack in own if pack.step >= _MOVED_BY_NAME))
            for found in join(own):
                if isinstance(found, Amendment):
                    packer.add(_BY_PART, bucket_of(found.part or ""), found)
                else:
                    packer.add(_OURS_BY_NAME, bucket_of(found.name), found)
    plan, shares = new_run_id(), []
    for bucket, own in by_bucket(packer.close()).items():
        if changes := list(unpacked(own, _BY_PART)):
            stage_share(staging, plan, bucket, changes, {})
            shares.append(bucket)
    staging.write_plan(plan, None, [], shares)


def _by_key(packs: list[Pack]) -> Iterator[Amendment | StoredFile]:
    names = dict(unpacked(packs, _MOVED_BY_KEY))
    for file in unpacked(packs, _OURS_BY_KEY):
        if file.key not in names:
            yield file
        elif names[file.key] != file.name:
            new = (names[file.key], None, file.metadata or (), None, file.key)
            yield Amendment(file.name, None, *new, file.key, file.part)


def _by_name(packs: list[Pack]) -> Iterator[Amendment | StoredFile]:
    taken = set(unpacked(packs, _MOVED_BY_NAME))
    for file in unpacked(packs, _OURS_BY_NAME):
        if file.name in taken:  # another file has its place
            yield Amendment(file.name, None, None, old_key=file.key, part=file.part)
