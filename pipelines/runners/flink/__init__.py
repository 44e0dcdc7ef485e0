"""Runs a job on Flink. `runner` is where to start reading."""
