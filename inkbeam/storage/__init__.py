"""Reads and writes bytes: disks, object stores, their cache, and array folders."""
