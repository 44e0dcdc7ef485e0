"""Writes one page of hits as a response of IIIF Content Search 1.0 or 2.0."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from inkbeam.export.iiif_search import CONTEXT_1, CONTEXT_2
from inkbeam.keyword_search.placed_hits import PlacedHit
from inkbeam.output.to_rows import Row

HITS_A_PAGE = 100
_PRESENTATION_2 = "http://iiif.io/api/presentation/2/context.json"
# The standard has plain text here, but viewers show it as HTML.
_TAG_START = re.compile("<(?=[A-Za-z/!?])")


class Annotation(NamedTuple):
    id: str
    text: str
    target: str


@dataclass(frozen=True)
class Results:
    """All hits of a request, with their canvases, and the page of them that is asked for."""

    address: str  # of the request, without `page`
    hits: Sequence[tuple[PlacedHit, str]]
    page: int  # from 1
    ignored: Sequence[str]

    @property
    def last_page(self) -> int:
        return max(1, -(-len(self.hits) // HITS_A_PAGE))

    @property
    def shown(self) -> Sequence[tuple[PlacedHit, str]]:
        return self.hits[(self.page - 1) * HITS_A_PAGE : self.page * HITS_A_PAGE]

    @property
    def start_index(self) -> int:
        """The annotations on earlier pages: the standard counts those, and not the hits."""
        return sum(len(hit.placed) for hit, _ in self.hits[: (self.page - 1) * HITS_A_PAGE])

    @property
    def total(self) -> int:
        return sum(len(hit.placed) for hit, _ in self.hits)

    def page_address(self, page: int) -> str:
        return f"{self.address}&page={page}"

    def neighbours(self) -> dict[str, str]:
        pages = {"prev": self.page - 1, "next": self.page + 1}
        return {name: self.page_address(n) for name, n in pages.items() if 1 <= n <= self.last_page}

    def hit_id(self, hit: PlacedHit) -> str:
        return f"{self.address}#{hit.page_id}-{hit.line}"

    def annotations(self, hit: PlacedHit, canvas: str) -> list[Annotation]:
        return [
            Annotation(f"{self.hit_id(hit)}-{n}", _plain(text), f"{canvas}#xywh={x},{y},{w},{h}")
            for n, (text, (x, y, w, h)) in enumerate(hit.placed)
        ]


def version_1(results: Results) -> Row:
    resources: list[Row] = []
    hits = []
    for hit, canvas in results.shown:
        annotations = results.annotations(hit, canvas)
        resources += [
            {
                "@id": own.id,
                "@type": "oa:Annotation",
                "motivation": "sc:painting",
                "label": _label(hit),  # Mirador shows it above the hit
                "resource": {"@type": "cnt:ContentAsText", "chars": own.text},
                "on": own.target,
            }
            for own in annotations
        ]
        quote = {"before": hit.before, "match": hit.quoted, "after": hit.after}
        hits.append(
            {"@type": "search:Hit", "annotations": [own.id for own in annotations]}
            | {name: _plain(text) for name, text in quote.items()}
        )
    within = {
        "@type": "sc:Layer",
        "total": results.total,
        "first": results.page_address(1),
        "last": results.page_address(results.last_page),
    }
    return {
        "@context": [_PRESENTATION_2, CONTEXT_1],
        "@id": results.page_address(results.page),
        "@type": "sc:AnnotationList",
        "within": within | ({"ignored": results.ignored} if results.ignored else {}),
        **results.neighbours(),
        "startIndex": results.start_index,
        "resources": resources,
        "hits": hits,
    }


def version_2(results: Results) -> Row:
    def page(address: str) -> Row:
        return {"id": address, "type": "AnnotationPage"}

    items = [
        {
            "id": own.id,
            "type": "Annotation",
            "motivation": "supplementing",
            "label": {"en": [_label(hit)]},
            "body": {"type": "TextualBody", "value": own.text, "format": "text/plain"},
            "target": own.target,
        }
        for hit, canvas in results.shown
        for own in results.annotations(hit, canvas)
    ]
    contexts = [_context(results, hit, canvas) for hit, canvas in results.shown]
    return {
        "@context": CONTEXT_2,
        **page(results.page_address(results.page)),
        **({"ignored": results.ignored} if results.ignored else {}),
        "partOf": {
            "id": results.address,
            "type": "AnnotationCollection",
            "total": results.total,
            "first": page(results.page_address(1)),
            "last": page(results.page_address(results.last_page)),
        },
        **{name: page(address) for name, address in results.neighbours().items()},
        "startIndex": results.start_index,
        "items": items,
        "annotations": [{"type": "AnnotationPage", "items": contexts}],
    }


def _context(results: Results, hit: PlacedHit, canvas: str) -> Row:
    """Join a hit's annotations, with the text before the first and after the last."""
    annotations = results.annotations(hit, canvas)
    quotes = [{"type": "TextQuoteSelector", "exact": own.text} for own in annotations]
    quotes[0]["prefix"], quotes[-1]["suffix"] = _plain(hit.before), _plain(hit.after)
    targets = [
        {"type": "SpecificResource", "source": own.id, "selector": [quote]}
        for own, quote in zip(annotations, quotes, strict=True)
    ]
    return {
        "id": results.hit_id(hit),
        "type": "Annotation",
        "motivation": "contextualizing",
        "target": targets if targets[1:] else targets[0],
    }


def _label(hit: PlacedHit) -> str:
    return f"{max(hit.score, 0.01):.0%} likely"


def _plain(text: str) -> str:
    return _TAG_START.sub("\u2039", text)
