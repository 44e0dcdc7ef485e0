"""Serves the networks from Triton: client, model repository and local server."""
