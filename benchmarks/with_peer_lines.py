"""Reads lines with a peer, in its own environment.

    python with_peer_lines.py TOOL MODEL RESULT FILE...

A file is the image of one line, or for kraken also a page's ALTO.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import torch
from PIL import Image

Reader = Callable[[str], list[str]]


def kraken(path: str) -> Reader:
    from kraken.configs import RecognitionInferenceConfig
    from kraken.containers import BBoxLine, Segmentation
    from kraken.lib.xml import XMLPage
    from kraken.tasks import RecognitionTaskModel

    model = RecognitionTaskModel.load_model(path).net
    model.prepare_for_inference(RecognitionInferenceConfig(accelerator="cpu", num_line_workers=0))

    def read(file: str) -> list[str]:
        if file.endswith(".xml"):
            lines = XMLPage(file).to_container()
            image = Image.open(lines.imagename)
        else:
            image = Image.open(file)
            box = BBoxLine(id="line", bbox=(0, 0, *image.size))
            lines = Segmentation("bbox", file, "horizontal-lr", False, [box])
        return [record.prediction for record in model.predict(image, lines)]

    return read


def pylaia(checkpoint: str) -> Reader:
    from laia.common.loader import ModelLoader
    from laia.data.transforms.vision import ToImageTensor
    from laia.decoders import CTCGreedyDecoder
    from laia.utils import SymbolsTable

    folder = Path(checkpoint).parents[1]
    model = ModelLoader(str(folder), device="cpu").load_by(checkpoint).eval()
    symbols, decode, prepare = (
        SymbolsTable(folder / "syms.txt"),
        CTCGreedyDecoder(),
        ToImageTensor(),
    )

    def read(file: str) -> list[str]:
        (labels,) = decode(model(prepare(Image.open(file))[None]))["hyp"]
        return ["".join(symbols[int(label)] for label in labels).replace("<space>", " ")]

    return read


def main(tool: str, model: str, result: str, *files: str) -> None:
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    read = {"kraken": kraken, "pylaia": pylaia}[tool](model)
    read(files[0])
    began = time.process_time()
    texts = [text for file in files for text in read(file)]
    Path(result).write_text(json.dumps({"texts": texts, "seconds": time.process_time() - began}))


if __name__ == "__main__":
    main(*sys.argv[1:])
