"""What is asked of each stored sample, when it is written and ever after."""

import numpy as np
from support import KEYS, table

import inkbeam
from inkbeam.decoding.index.search import Index
from inkbeam.decoding.language import LanguageModel
from inkbeam.entities.tagger import Tagger
from inkbeam.models.folder import ModelFolder
from inkbeam.output.folder import Output
from inkbeam.output.status import status_of
from inkbeam.serving.networks import Networks

INK = (np.arange(64 * 64).reshape(64, 64) * 37 % 256).astype(np.uint8)


def answers(folder):
    output, model = folder / "output", ModelFolder(folder / "model")
    status, networks = status_of(Output.open(str(output))), Networks(model)
    language = LanguageModel.open(folder / "model/lm/xx")
    return {
        "rows": {name: len(table(output, name)) for name in KEYS if (output / name).exists()},
        "text": table(output, "pages").text.item(),
        "status": [status["pages"], status["failed"], status["withdrawn"], len(status["runs"])],
        "hit": [(hit.line, hit.metadata) for hit in inkbeam.search(output, "Liverpool")[:1]],
        "entries": sorted(Index.open(folder / "index").entries()),
        "vocabularies": {unit: part.vocabulary for unit, part in language.parts().items()},
        "recognizer": np.exp(next(networks.log_probs([INK[:40]]))[1][3]).tolist(),
        "segmenter": networks.heat_maps(INK).mean(axis=(1, 2)).tolist(),
        "tags": Tagger.open(model).tags,
    }
