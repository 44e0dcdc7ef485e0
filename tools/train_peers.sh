#!/usr/bin/env bash
# Have kraken and PyLaia each train a small recogniser for a few minutes, for benchmarks.converted.
#
#   KRAKEN_PYTHON=... PYLAIA_PYTHON=... tools/train_peers.sh DATA WORK
set -euo pipefail
data=$(realpath "${1:?usage: train_peers.sh DATA WORK}") work=$(realpath -m "${2:?}")
kraken=$(dirname "$KRAKEN_PYTHON") pylaia=$(dirname "$PYLAIA_PYTHON")
export OMP_NUM_THREADS=1

if [[ ! -d $work/kraken ]]; then
    "$kraken/ketos" --workers 0 --device cpu train -f xml -N 3 -q fixed -r 0.003 -p 0.97 -B 1 \
        -s '[1,32,0,1 Cr3,3,16 Mp2,2 Cr3,5,32 Gn4 Mp2,2 S1(1x0)1,3 Lbx64]' \
        -o "$work/kraken" "$data"/print/{print-fr-18,print-en}/train/*.xml
fi

mkdir -p "$work/pylaia"
cd "$work/pylaia"
"$PYLAIA_PYTHON" - "$data/lines/archiscribe" <<'END'
import sys
from pathlib import Path
from PIL import Image

symbols = set()
for split in ("train", "dev", "test"):
    Path(split).mkdir(exist_ok=True)
    rows = []
    for truth in sorted(Path(sys.argv[1], split).glob("*.gt.txt")):
        name = truth.name.removesuffix(".gt.txt")
        line = Image.open(truth.with_name(f"{name}.webp")).convert("L")
        line.resize((line.width * 32 // line.height, 32), Image.LANCZOS).save(f"{split}/{name}.png")
        Path(split, truth.name).write_bytes(truth.read_bytes())
        tokens = ["<space>" if c == " " else c for c in " ".join(truth.read_text().split())]
        symbols.update(tokens)
        rows.append(f"{name} {' '.join(tokens)}\n")
    Path(f"{split}.txt").write_text("".join(rows))
Path("syms.txt").write_text("".join(f"{s} {n}\n" for n, s in enumerate(["<ctc>", *sorted(symbols)])))
END
"$pylaia/pylaia-htr-create-model" syms.txt --fixed_input_height 32 --crnn.rnn_layers 1 \
    --crnn.rnn_units 64 --crnn.rnn_dropout 0 --crnn.lin_dropout 0.1 \
    --crnn.cnn_num_features '[12,24,32]' --crnn.cnn_kernel_size '[3,3,3]' \
    --crnn.cnn_stride '[1,1,1]' --crnn.cnn_dilation '[1,1,1]' --crnn.cnn_dropout '[0,0,0]' \
    --crnn.cnn_poolsize '[2,2,0]' --crnn.cnn_batchnorm '[true,true,true]' \
    --crnn.cnn_activation '[LeakyReLU,LeakyReLU,LeakyReLU]'
"$pylaia/pylaia-htr-train-ctc" syms.txt '[train,dev]' train.txt dev.txt --data.batch_size 2 \
    --data.num_workers 0 --optimizer.name Adam --optimizer.learning_rate 0.004 \
    --trainer.max_epochs 4 --trainer.gpus 0
