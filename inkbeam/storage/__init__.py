"""Paths, the lock, staging and publishing."""
