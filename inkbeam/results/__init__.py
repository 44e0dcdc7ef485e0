"""Reading an output folder."""
