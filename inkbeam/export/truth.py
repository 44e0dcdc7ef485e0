"""Writes people's corrections as ground truth, for `inkbeam train`."""

from dataclasses import replace

from inkbeam.export.document import Document
from inkbeam.export.page import page_xml


def truth_xml(document: Document, image_name: str) -> bytes:
    """Write PAGE XML in which only a person's lines have text.

    The others stay as bare baselines: training sizes a line by the spacing of all, and the
    segmenter would learn that a line which is left out is no writing.
    """
    lines = tuple(
        line if line.by_human else replace(line, text="", words=(), confidence=0.0)
        for line in document.lines
    )
    return page_xml(replace(document, lines=lines, mentions=()), image_name)
