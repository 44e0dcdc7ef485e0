"""Executes a job's graph: on this machine, Dask, Flink or Dataflow."""
