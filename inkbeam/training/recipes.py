"""How a recogniser is built and trained: our own way, and that of each paper."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from inkbeam.schemas.errors import UsageError
from inkbeam.training.line_augmentation import AUGMENTATIONS, Augmentation
from inkbeam.training.recognizer_net import DROPOUT_POSITIONS, RecognizerShape
from inkbeam.training.synthetic_lines import Synthesis


@dataclass(frozen=True)
class RecognizerRecipe:
    shape: RecognizerShape = field(default_factory=RecognizerShape)  # unless it starts from a model
    dropout_positions: tuple[str, ...] | None = None  # None keeps the architecture's own
    dropout: float | None = None
    multitask: str = "linear"  # see `TrainingHeads`
    ngram_orders: tuple[int, ...] = (2, 3)
    ngram_units: int = 300  # a head; more would cost as much as an LSTM layer
    ngram_weight: float = 0.15
    shortcut_weight: float = 0.2  # gives the CNN a gradient before the LSTMs have learnt anything
    batch_columns: int = 5600  # 560 characters
    augmentation: Augmentation = field(default_factory=Augmentation)
    own_strips: bool = True  # also cut each line as the model's segmenter finds it
    grows: bool = False  # the start's network into `shape`, and its alphabet to West European
    weights: Mapping[str, float] = field(default_factory=dict)  # see `collection_shares`
    synthesis: Synthesis = field(default_factory=Synthesis)
    synthetic_count: int = 16_000
    synthetic_share: float = 0.1

    def __post_init__(self) -> None:
        for layer in self.dropout_positions or ():
            if layer != "none" and not set(layer.split("+")) <= set(DROPOUT_POSITIONS):
                raise UsageError(f"--dropout-at: `{layer}` is not before, inside, after or none")


# Fresh auxiliary heads would push noise into trained weights.
_FINE_TUNING = RecognizerRecipe(
    dropout=0.2,
    ngram_orders=(),
    shortcut_weight=0,
    batch_columns=4000,
    augmentation=AUGMENTATIONS["strong"],
)

_BROAD = RecognizerRecipe(
    shape=RecognizerShape(channels=(32, 64, 128, 256), hidden=160, context=4),
    dropout=0.1,
    ngram_orders=(),
    shortcut_weight=0,
    batch_columns=10_000,
    augmentation=replace(AUGMENTATIONS["usual"], slant=0.2, clutter_chance=0.05),
    grows=True,
    synthetic_count=60_000,
    synthetic_share=0.14,
)

_SINGLE_TASK = RecognizerRecipe(ngram_orders=(), shortcut_weight=0, own_strips=False)
_BLUCHE = RecognizerShape(
    normalized=True,
    features="handcrafted",
    hidden=200,
    dropout_positions=("before", "before", "after"),
    dropout=0.5,
    joints="tanh",
)
_BLUCHE_PIXELS = replace(_BLUCHE, features="pixels", dropout_positions=("before+after",) * 3)
_HAMMADI = RecognizerShape(features="hog", hidden=64, dropout_positions=("none",))
_TASSOPOULOU = replace(
    _SINGLE_TASK,
    shape=RecognizerShape(
        features="deep-cnn",
        channels=(32, 64, 128, 256),
        hidden=256,
        dropout_positions=("none",) * 3,
        joints="plain",
    ),
    multitask="block",
    ngram_units=1000,
    ngram_weight=1.0,
)
RECIPES = {
    "inkbeam": RecognizerRecipe(),
    "broad": _BROAD,
    "fine-tuning": _FINE_TUNING,
    "bluche-features": replace(_SINGLE_TASK, shape=_BLUCHE, augmentation=AUGMENTATIONS["none"]),
    "bluche-pixels": replace(
        _SINGLE_TASK, shape=_BLUCHE_PIXELS, augmentation=AUGMENTATIONS["none"]
    ),
    "tassopoulou-single": _TASSOPOULOU,
    "tassopoulou-block": replace(_TASSOPOULOU, ngram_orders=(2, 3, 4)),
    "tassopoulou-hierarchical": replace(
        _TASSOPOULOU, multitask="hierarchical", ngram_orders=(2, 3, 4)
    ),
    "hammadi": replace(_SINGLE_TASK, shape=_HAMMADI, augmentation=AUGMENTATIONS["none"]),
}
