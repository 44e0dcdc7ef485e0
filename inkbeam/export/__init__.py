"""Writes an output's pages as ALTO, PAGE, plain text, searchable PDF, METS or IIIF."""
