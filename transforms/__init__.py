"""The stages of the job, each a PTransform that works in a pipeline of your own."""

from inkbeam.transforms.batching import PlanBatches, Spread
from inkbeam.transforms.decoding import Decode, FilterCandidates
from inkbeam.transforms.listing import ListSources
from inkbeam.transforms.reading import Recognize, Segment
from inkbeam.transforms.skipping import SkipDone
from inkbeam.transforms.staging import StageTables
from inkbeam.transforms.tagging import Tag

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
