"""Reads IIIF: Presentation 2 and 3, and an image service's `info.json`."""
