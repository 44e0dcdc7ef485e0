"""Reads lines with TrOCR, in its own environment: `python with_trocr.py RESULT MODEL IMAGE...`."""

import json
import sys
import time
from pathlib import Path

import torch
from PIL import Image
from transformers import TrOCRProcessor, VisionEncoderDecoderModel

MOST_TOKENS = 64  # its default of 20 would cut long lines short


def main(result: str, name: str, *lines: str) -> None:
    torch.set_num_threads(1)
    processor = TrOCRProcessor.from_pretrained(name)
    model = VisionEncoderDecoderModel.from_pretrained(name).eval()

    def read(line: str) -> str:
        pixels = processor(images=Image.open(line).convert("RGB"), return_tensors="pt").pixel_values
        tokens = model.generate(pixels, max_new_tokens=MOST_TOKENS, use_cache=True)
        return processor.batch_decode(tokens, skip_special_tokens=True)[0]

    read(lines[0])  # brings the weights into memory
    began = time.process_time()
    texts = list(map(read, lines))
    Path(result).write_text(json.dumps({"texts": texts, "seconds": time.process_time() - began}))


if __name__ == "__main__":
    main(*sys.argv[1:])
