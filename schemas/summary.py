"""What a run tells of itself, while it goes and at its end."""

from dataclasses import dataclass, field

# A `--group-by` key, its value, whether the output had earlier rows of them, and so many files.
GroupCount = tuple[str, str, bool, int]


@dataclass(frozen=True)
class InputCounts:
    """What listing found, in files."""

    to_read: int = 0
    skipped: int = 0  # already done
    other_recipe: int = 0  # of the skipped, those done with other models or settings
    passed_over: int = 0  # not images
    given_up: int = 0  # failed too often, and not changed since
    withdrawn: int = 0  # by `inkbeam remove`
    amended: int = 0  # of the skipped, those that moved or got a new time or metadata
    out_of_reach: int = 0  # of the skipped, those that are listed but not there


@dataclass(frozen=True)
class BatchCommit:
    """The record that marks a staged batch as whole, and counts what it holds. Written last."""

    batch_id: str
    tables: list[str]  # those that have rows
    files: int
    pages: int
    lines: int
    words: int
    entities: int
    failures: list[str]  # a sentence each
    kept: list[str]  # a sentence for each file that failed, and whose earlier rows stay
    sources: list[str]  # that have rows here
    replaces: bool  # whether the output may hold earlier rows of any of them
    ids: list[str] = field(default_factory=list)  # of those sources that have one
    seconds: dict[str, float] = field(default_factory=dict)  # by stage
    slowest: float = 0.0  # seconds of its slowest page
    bytes: int = 0
    worker: str = ""
    unexpected: list[str] = field(default_factory=list)  # a sentence for each fault of ours
    tracebacks: list[str] = field(default_factory=list)  # theirs, each kind once
    # Files that are shared with other batches, and not in `files`: their pages here, and in all.
    pieces: dict[str, tuple[int, int]] = field(default_factory=dict)
    groups: list[GroupCount] = field(default_factory=list)  # of its `files`
    piece_groups: dict[str, list[GroupCount]] = field(default_factory=dict)  # of each of `pieces`
    without_text: int = 0  # pages that have ink and gave no text
    companions: list[str] = field(default_factory=list)  # further files, by their places

    @property
    def keys(self) -> list[str]:
        return [*self.sources, *self.ids]


@dataclass
class Summary:
    """The figures of one run."""

    census: InputCounts | None = None  # None until the inputs are listed
    files: int = 0
    pages: int = 0
    lines: int = 0
    words: int = 0
    entities: int = 0
    failed: int = 0  # pages that this run put in `errors`
    kept: int = 0  # files that failed, and whose earlier rows stay
    reasons: list[str] = field(default_factory=list)  # the first few
    restarts: int = 0
    seconds: float = 0.0
    stage_seconds: dict[str, float] = field(default_factory=dict)  # over all workers
    bytes: int = 0  # of Parquet
    # Each worker, and its slowest page: as a rule its first, which loads the models.
    workers: dict[str, float] = field(default_factory=dict)
    adopted: int = 0  # pages that an earlier run had staged
    begun: dict[str, tuple[int, int]] = field(default_factory=dict)  # volumes: pages done, of all
    log: str | None = None  # the path of the run's log
    without_text: int = 0  # of the pages, those that have ink and gave no text

    @property
    def files_done(self) -> float:
        """Files that are done, with the share of each volume that is begun."""
        return self.files + sum(done / total for done, total in self.begun.values())

    @property
    def left(self) -> int:
        """Files that a sample or a time limit left unread."""
        return max(0, self.census.to_read - self.files) if self.census else 0

    @property
    def seconds_a_file(self) -> float:
        """A worker's seconds a file, start-up aside."""
        total, warm = sum(self.stage_seconds.values()), self.pages - len(self.workers)
        if warm > 0:
            total = (total - sum(self.workers.values())) * self.pages / warm
        return total / (self.files_done or 1)

    def add(self, batch: BatchCommit) -> None:
        self.files += batch.files
        for name, (here, in_all) in batch.pieces.items():
            done, total = self.begun.pop(name, (0, in_all))
            if done + here < total:
                self.begun[name] = done + here, total
            else:
                self.files += 1
        self.pages += batch.pages
        self.without_text += batch.without_text
        self.lines += batch.lines
        self.words += batch.words
        self.entities += batch.entities
        self.failed += len(batch.failures)
        self.kept += len(batch.kept)
        self.bytes += batch.bytes
        self.workers[batch.worker] = max(batch.slowest, self.workers.get(batch.worker, 0))
        for stage, seconds in batch.seconds.items():
            self.stage_seconds[stage] = self.stage_seconds.get(stage, 0) + seconds
        self.reasons = [*self.reasons, *batch.failures, *batch.kept][:10]
