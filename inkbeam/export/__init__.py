"""Writes an output's pages as ALTO, PAGE, plain text or searchable PDF."""
