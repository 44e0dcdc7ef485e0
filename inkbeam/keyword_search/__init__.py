"""Finds words and phrases in an output's posteriors. `docs/search.md` is the manual."""

from inkbeam.keyword_search.hits import Hit
from inkbeam.keyword_search.query import Query
from inkbeam.keyword_search.searcher import Searcher, search

__all__ = ["Hit", "Query", "Searcher", "search"]
