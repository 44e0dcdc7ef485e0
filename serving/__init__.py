"""Runs the networks, in ONNX Runtime or on Triton."""
