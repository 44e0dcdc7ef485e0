"""Imports people's corrections into an output."""
