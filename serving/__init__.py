"""The networks behind one interface, and ONNX Runtime behind that."""
