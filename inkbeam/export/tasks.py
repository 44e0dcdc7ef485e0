"""The pieces of work that an export's planner hands to its workers."""

from dataclasses import dataclass
from typing import NamedTuple

from inkbeam.export.destination import Destination
from inkbeam.export.ledger import Record, Step
from inkbeam.export.request import Request
from inkbeam.output.folder import Output

IMAGE_SUFFIXES = (".jpg", ".png")


class Member(NamedTuple):
    """A page, and where its own files lie."""

    part: str
    page_id: str
    place: str = ""
    image: str = ""  # the name of its image file, if it has one


class Task(NamedTuple):
    """A page or a volume whose files are not up to date."""

    old: Record
    new: Record  # as yet without files
    members: list[Member]
    value: str = ""  # of a volume's key


@dataclass(frozen=True)
class Job:
    output: Output
    folder: str
    request: Request
    step: Step
    tasks: list[Task]

    @property
    def pages(self) -> list[tuple[str, str]]:
        return [(page.part, page.page_id) for task in self.tasks for page in task.members]

    def destination(self) -> Destination:
        return Destination(self.folder, self.step, self.request.overwrite)
