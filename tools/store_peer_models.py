"""Have kraken or PyLaia write tiny untrained models, and its own scores for one image.

    KRAKEN_PYTHON tools/store_peer_models.py kraken tests/conversion/models
    PYLAIA_PYTHON tools/store_peer_models.py pylaia tests/conversion/models

The tests of `inkbeam convert` hold its networks to these scores, with neither tool installed.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from PIL import Image

KRAKEN = {
    "boxes.mlmodel": "[1,24,0,1 Cr3,3,4 Do0.1,2 Mp2,2 Cr3,5,4 Mp2,2 S1(1x0)1,3 Lbx5 Do O1c5]",
    "columns.mlmodel": "[1,1,0,24 Lbx5 Lfx4 O1c5]",
    "summarizing.mlmodel": "[1,24,0,1 Ct5,5,4 Gn2 Mp3,3 Lfys6 Lrx4 Lbx3 O1c5]",
    "baselines.safetensors": "[1,24,0,3 Cr4,2,4,4,2 Gn2 [Clr3,3,6,1,1,1,2 Mp4,2,2,2] Lby2"
    " S1(1x0)1,3 Cl1,3,4 Lbx5 O1c5]",
    "parallel.safetensors": "[1,24,0,1 (Cr3,3,2 Cr3,5,2) S1(1x0)1,3 Lbx2 O1c5]",
}
PYLAIA = {
    "fixed": {"image_sequencer": "none-6", "rnn_type": torch.nn.LSTM},
    "average": {"image_sequencer": "avgpool-4", "rnn_type": torch.nn.GRU},
    "legacy": {"image_sequencer": "maxpool-5", "rnn_type": torch.nn.RNN},
}


def line_image(folder: Path) -> Image.Image:
    """Wavy strokes on paper, 24 pixels high."""
    rows, columns = np.mgrid[:24, :157]
    band = np.abs(rows - 12 - 3 * np.sin(columns / 40)) < 4 + 3 * np.sin(columns / 3.1)
    image = Image.fromarray(np.where(band & (columns % 7 < 4), 30 + rows, 240).astype(np.uint8))
    image.save(folder / "line.png")
    return image


def shaken(model: torch.nn.Module) -> torch.nn.Module:
    """Give every weight a value, so that none can be left out unnoticed."""
    for name, weight in model.state_dict().items():
        if weight.is_floating_point():
            weight.uniform_(*((0.5, 1.5) if "running_var" in name else (-0.6, 0.6)))
    return model.eval()


def kraken(folder: Path) -> None:
    from kraken.lib.dataset import ImageInputTransforms
    from kraken.lib.vgsl import TorchVGSLModel
    from kraken.models import write_safetensors

    image = line_image(folder)
    for name, spec in KRAKEN.items():
        on_boxes = name.endswith(".mlmodel")
        model = TorchVGSLModel(vgsl=spec, codec={" ": [1], "a": [2], "\u0301": [3], "ch": [4]})
        model.model_type, model.one_channel_mode = "recognition", "L"
        model.seg_type = "bbox" if on_boxes else "baselines"
        shaken(model)
        if on_boxes:
            model.save_model(str(folder / name))
        else:
            write_safetensors([model], folder / name)
        batch, channels, height, width = model.input
        line = ImageInputTransforms(batch, height, width, channels, (16, 0), on_boxes)(image)
        scores = model(line[None])[0][0, :, 0].T.log_softmax(1)
        np.save(folder / f"{name}.npy", scores.numpy())


def pylaia(folder: Path) -> None:
    from jsonargparse.typing import PositiveInt
    from laia.common.saver import ModelSaver
    from laia.data.transforms.vision import ToImageTensor
    from laia.models.htr.laia_crnn import LaiaCRNN
    from pytorch_lightning.callbacks import ModelCheckpoint

    line = ToImageTensor()(line_image(folder))
    for name, own in PYLAIA.items():
        shape = {"num_input_channels": 1, "num_output_labels": 5, "cnn_num_features": [3, 4]}
        shape |= {"cnn_kernel_size": [[3, 3], [3, 5]], "cnn_stride": [[1, 1], [2, 1]]}
        shape |= {"cnn_dilation": [[1, 1], [1, 2]], "cnn_poolsize": [[2, 2], [0, 0]]}
        shape |= {"cnn_activation": [torch.nn.LeakyReLU, torch.nn.ReLU], "cnn_dropout": [0, 0]}
        shape |= {"cnn_batchnorm": [True, False], "rnn_units": 4, "rnn_layers": 2}
        shape |= {"rnn_dropout": 0.5, "lin_dropout": 0.5, **own}
        shape |= {"cnn_stride": [list(map(PositiveInt, own)) for own in shape["cnn_stride"]]}
        model = shaken(LaiaCRNN(**shape))
        ModelSaver(str(folder / name)).save(LaiaCRNN, **shape)
        (folder / name / "syms.txt").write_text("<ctc> 0\n<space> 1\na 2\n<unk> 3\nch 4\n")
        state = {f"model.{key}": value for key, value in model.state_dict().items()}
        saved = {"state_dict": state, "callbacks": {ModelCheckpoint: {}}}
        if name == "legacy":
            saved = {"tr_engine": {"model": model.state_dict()}}
        path = folder / name / "weights.ckpt"
        torch.save(saved, path, _use_new_zipfile_serialization=name != "legacy")
        np.save(folder / f"{name}.npy", model(line[None])[:, 0].log_softmax(1).numpy())


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_grad_enabled(False)
    Path(sys.argv[2]).mkdir(parents=True, exist_ok=True)
    {"kraken": kraken, "pylaia": pylaia}[sys.argv[1]](Path(sys.argv[2]))
