"""The Beam graphs, one a file. `launcher` starts them and `runners` executes them."""
