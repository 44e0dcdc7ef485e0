"""Networks, data, augmentation, trainers and ONNX export. The only importer of torch."""
