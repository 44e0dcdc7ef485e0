"""What a run tells of itself, while it goes and at its end."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Census:
    """What listing found, in files."""

    to_read: int = 0
    skipped: int = 0  # already done
    other_recipe: int = 0  # of the skipped, those done with other models or settings
    passed_over: int = 0  # not images


@dataclass(frozen=True)
class Manifest:
    """Written last into a staged batch: it says that the batch is whole, and what it holds."""

    batch_id: str
    tables: list[str]  # those that have rows
    files: int
    pages: int
    lines: int
    words: int
    entities: int
    failures: list[str]  # a sentence each
    kept: list[str]  # a sentence for each failed refresh, whose earlier rows stay
    sources: list[str]  # that have rows here
    replaces: bool  # whether the output may hold earlier rows of any of them


@dataclass
class Summary:
    """The figures of one run."""

    census: Census | None = None  # None until the inputs are listed
    files: int = 0
    pages: int = 0
    lines: int = 0
    words: int = 0
    entities: int = 0
    failed: int = 0  # pages that this run put in `errors`
    kept: int = 0  # failed refreshes
    reasons: list[str] = field(default_factory=list)  # the first few
    restarts: int = 0
    seconds: float = 0.0

    def add(self, manifest: Manifest) -> None:
        self.files += manifest.files
        self.pages += manifest.pages
        self.lines += manifest.lines
        self.words += manifest.words
        self.entities += manifest.entities
        self.failed += len(manifest.failures)
        self.kept += len(manifest.kept)
        self.reasons = [*self.reasons, *manifest.failures, *manifest.kept][:10]
