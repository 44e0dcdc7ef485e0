"""Decodes images and PDFs, in a sandbox."""
