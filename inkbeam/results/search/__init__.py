"""Finds words and phrases in an output's posteriors. `docs/search.md` is the manual."""

from inkbeam.results.search.hits import Hit
from inkbeam.results.search.query import Query
from inkbeam.results.search.searcher import Searcher, search

__all__ = ["Hit", "Query", "Searcher", "search"]
