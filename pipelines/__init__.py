"""Beam graphs, and what launches and watches them."""
