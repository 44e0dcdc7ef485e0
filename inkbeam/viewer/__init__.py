"""Serves a local page for reading an output beside its scans. `docs/viewing.md` is the manual."""
