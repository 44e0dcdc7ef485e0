"""Segments scans with kraken, in its own environment: `python with_kraken.py RESULT SCAN...`."""

import json
import sys
import time
from pathlib import Path

import torch
from kraken.configs import SegmentationInferenceConfig
from kraken.tasks import SegmentationTaskModel
from PIL import Image


def main(result: str, *scans: str) -> None:
    torch.set_num_threads(1)
    model = SegmentationTaskModel.load_model()
    config = SegmentationInferenceConfig(accelerator="cpu", num_threads=1)
    pages = {}
    for scan in scans:
        began = time.process_time()
        lines = model.predict(Image.open(scan), config).lines
        baselines = [[[float(x), float(y)] for x, y in line.baseline] for line in lines]
        pages[scan] = {"seconds": time.process_time() - began, "baselines": baselines}
        Path(result).write_text(json.dumps(pages))


if __name__ == "__main__":
    main(*sys.argv[1:])
