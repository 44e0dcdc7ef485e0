"""Networks, data, augmentation, trainers and ONNX export. The only importer of torch."""

import os

# Read when torch loads: its exporter would print harmless C++ warnings at every checkpoint.
os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")
