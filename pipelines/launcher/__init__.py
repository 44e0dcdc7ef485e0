"""Starts a job, watches it and commits its batches. None of this imports Beam."""
