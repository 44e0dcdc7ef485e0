"""Parses text files: ALTO and PAGE, ARPA, CoNLL, CSV and word lists."""
