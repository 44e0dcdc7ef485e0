"""Scores an output against ground truth, and tunes the decoder on it."""
