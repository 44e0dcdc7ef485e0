"""Bundled weights, and the model folder format."""
