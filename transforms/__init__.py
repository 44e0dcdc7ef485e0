"""The stages of the job, each a PTransform that works in a pipeline of your own."""

from inkbeam.transforms.decode import Decode
from inkbeam.transforms.filter_candidates import FilterCandidates
from inkbeam.transforms.list_sources import ListSources
from inkbeam.transforms.plan_batches import PlanBatches
from inkbeam.transforms.recognize import Recognize
from inkbeam.transforms.segment import Segment
from inkbeam.transforms.skip_done import SkipDone
from inkbeam.transforms.spread import Spread
from inkbeam.transforms.stage_tables import StageTables
from inkbeam.transforms.tag import Tag

__all__ = [
    "Decode",
    "FilterCandidates",
    "ListSources",
    "PlanBatches",
    "Recognize",
    "Segment",
    "SkipDone",
    "Spread",
    "StageTables",
    "Tag",
]
