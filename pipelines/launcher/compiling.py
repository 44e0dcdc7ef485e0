"""Compiles numba's kernels ahead of a first run, by taking a drawn page through every stage.

A kernel is compiled for the types that it is called with, so all calls go through the library.
"""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from inkbeam.decoding import open_search
from inkbeam.decoding.candidates import LOOKUP
from inkbeam.decoding.decoders import Decoder, LineInput
from inkbeam.decoding.index.scoring import text_probability
from inkbeam.decoding.index.search import Index
from inkbeam.decoding.labels import to_labels
from inkbeam.decoding.language import LanguageModel, LanguageRecipe
from inkbeam.decoding.page import decode_page
from inkbeam.decoding.prefix_tree import plant
from inkbeam.decoding.resources import read_resources
from inkbeam.decoding.slots import Grammar, fold_frames
from inkbeam.entities.extraction import tag_page
from inkbeam.entities.tagger import load_tagger
from inkbeam.formats.wordlists import Entry
from inkbeam.keyword_search import search
from inkbeam.keyword_search.building import index_batch
from inkbeam.layout.scans import segment_file
from inkbeam.output.to_rows import tabulate
from inkbeam.schemas.errors import SetupError
from inkbeam.schemas.posteriors import Posteriors
from inkbeam.schemas.records import Page, PageRef, Source
from inkbeam.schemas.settings import Settings
from inkbeam.schemas.tuning import Weights
from inkbeam.serving.networks import load_networks
from inkbeam.transaction import write_transaction

_LINES = ("the letter came to London", "and was read in the morning", "by the clerk of the court")


def compile_kernels() -> None:
    """Fill numba's cache with all that reading, decoding, tagging and searching can need."""
    with tempfile.TemporaryDirectory() as folder:
        page = _read_drawn_page(Path(folder, "page.png"))
        _use_lists(page.posteriors[0])
        _use_other_decoders(page.posteriors[0])
        tables, batch = tabulate([page], "")
        with write_transaction(output := Path(folder, "out")) as publisher:
            publisher.staging.stage(tables, batch, partial(index_batch, tables))
        search(output, max(page.text.split(), key=len))


def _read_drawn_page(path: Path) -> Page:
    paper = np.full((300, 640), 235, np.uint8)
    for row, text in enumerate(_LINES):
        cv2.putText(paper, text, (40, 80 + 70 * row), cv2.FONT_HERSHEY_COMPLEX, 1.1, (30,), 2)
    path.write_bytes(cv2.imencode(".png", paper)[1].tobytes())
    networks, settings = load_networks(Settings.model), Settings()
    (cut,) = segment_file(PageRef(Source(str(path), 0, 0), 0, 1, "drawn", 1), networks, False)
    if not isinstance(cut, Page):
        raise SetupError(f"a drawn page could not be read: {cut.reason}")
    page = decode_page(networks.recognize(cut), Decoder(read_resources(settings)))
    if not page.text.strip():
        raise SetupError("the bundled models found no text on a drawn page; install inkbeam again")
    return tag_page(page, load_tagger(settings.model), {})


def _use_lists(line: Posteriors) -> None:
    """Do what lexicons, authority lists, gathered names and a register's cells do."""
    probs, alphabet = np.exp(line.dense(), dtype=float), line.alphabet
    index, labels = Index.of(map(Entry, _LINES)), to_labels(_LINES[0], alphabet)
    index.search(probs, alphabet, LOOKUP, 1)
    index.best(probs, alphabet)
    text_probability(probs, labels)
    scorer = open_search.Scorer.of(LanguageModel(None, None, None), alphabet)
    about = open_search.Line(plant((), alphabet)[0].nodes, np.zeros(0), labels)
    open_search.score_text(labels, scorer, about, Weights())
    Grammar.of({"1": 0.0}).read(fold_frames([line]), 1.0, 1)


def _use_other_decoders(line: Posteriors) -> None:
    small = (LanguageModel.build(None, _LINES, [], LanguageRecipe()),)
    for name in ("words", "token-passing"):
        resources = replace(read_resources(Settings(decoder=name)), languages=small, detectors=())
        Decoder(resources).decode([LineInput(line)])
