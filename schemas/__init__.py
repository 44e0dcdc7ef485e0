"""Typed records that pass between stages, and the Arrow schemas of the tables."""
