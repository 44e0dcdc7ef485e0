"""The stages that hand batches from a job that chooses them to a job that reads them."""

import json
import pickle
import uuid
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.events import telling_faults
from inkbeam.schemas.records import Batch
from inkbeam.storage import files

_FILES_A_PIECE = 100_000

_Piece = tuple[str, int]  # its file's name, and its number of batches


@dataclass(frozen=True)
class Assignment:
    """A folder of batches that are dealt into `shares`.

    Each piece holds a packed list of batches for every share. The contents, which are written last,
    name the pieces, so that those of an attempt that failed are never read.
    """

    folder: str
    shares: int

    def write_piece(self, batches: list[Batch]) -> _Piece:
        name, dealt = uuid.uuid4().hex, (batches[n :: self.shares] for n in range(self.shares))
        packs = [zlib.compress(pickle.dumps(share), level=1) for share in dealt]
        files.write(f"{self.folder}/{name}", pickle.dumps(packs))
        return name, len(batches)

    def write_contents(self, pieces: Iterable[_Piece]) -> None:
        files.write(self._contents, json.dumps(sorted(pieces)).encode())

    def is_there(self) -> bool:
        return files.exists(self._contents)

    def count_filled_shares(self) -> int:
        """Count the shares that have a batch. They are the first ones."""
        return min(self.shares, sum(count for _, count in self._pieces()))

    def batches_of(self, share: int) -> Iterator[Batch]:
        before = 0
        for name, count in self._pieces():
            packs = pickle.loads(files.read(f"{self.folder}/{name}"))
            # The dealing goes on where the last piece left off.
            for batch in pickle.loads(zlib.decompress(packs[(share - before) % self.shares])):
                if not self.is_there():  # a worker may outlive its task manager, or its launcher
                    raise SetupError("the run that planned this job is over")
                yield batch
            before += count

    def withdraw(self) -> None:
        """Let no worker begin another batch."""
        files.delete(self.folder)

    @property
    def _contents(self) -> str:
        return f"{self.folder}/contents.json"

    def _pieces(self) -> list[_Piece]:
        return json.loads(files.read(self._contents))


class WriteAssignment(beam.PTransform):
    """Stages `Batch`es as an `Assignment`."""

    def __init__(self, assignment: Assignment) -> None:
        super().__init__()
        self._assignment = assignment

    def expand(self, batches: Any) -> Any:
        pieces = batches | beam.ParDo(_WritePieces(self._assignment)) | beam.combiners.ToList()
        return pieces | beam.Map(_write_contents, self._assignment)


class ReadAssignment(beam.PTransform):
    """Gives the `Batch`es of an `Assignment`, for the numbers of its shares."""

    def __init__(self, assignment: Assignment) -> None:
        super().__init__()
        self._assignment = assignment

    def expand(self, shares: Any) -> Any:
        return shares | beam.FlatMap(_read_share, self._assignment)


class _WritePieces(beam.DoFn):
    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment

    def start_bundle(self) -> None:
        self._batches: list[Batch] = []
        self._files = 0

    def process(self, batch: Batch) -> Iterator[_Piece]:
        self._batches.append(batch)
        self._files += len(batch.sources)
        if self._files >= _FILES_A_PIECE:
            yield self._flush()

    def finish_bundle(self) -> Iterator[Any]:
        if self._batches:
            yield GlobalWindows.windowed_value(self._flush())

    def _flush(self) -> _Piece:
        with telling_faults():
            piece = self._assignment.write_piece(self._batches)
        self.start_bundle()
        return piece


def _write_contents(pieces: list[_Piece], assignment: Assignment) -> None:
    with telling_faults():
        assignment.write_contents(pieces)


def _read_share(share: int, assignment: Assignment) -> Iterator[Batch]:
    with telling_faults():
        yield from assignment.batches_of(share)
