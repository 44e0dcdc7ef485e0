"""The tagger: word and character inputs, a BLSTM, and a chain of tags."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from inkbeam.entities.features import CHARACTER_COUNT, CHARACTERS, GAZETTEER_SLOTS, PIECES, SLOTS


@dataclass(frozen=True)
class TaggerShape:
    hidden: int = 144
    features: int = 192
    learnt_words: int = 5000  # the most frequent words or pieces get a vector of their own
    learnt_size: int = 32
    character_filters: int = 96  # 0 for no character input
    vector_size: int = 0  # of the fixed, pretrained vectors
    gazetteer: bool = False
    window: int = 0  # words seen on either side; 0 for the whole sequence
    dropout: float = 0.3


# Hammadi et al. (2018, section 3.2): 50 cells, 5,000 words, three words on either side.
PAPER = TaggerShape(
    hidden=50, features=100, learnt_size=100, character_filters=0, window=3, dropout=0
)
_PIECE_DROPOUT = 0.1  # so that characters and context must be able to do without the word


class TaggerNet(nn.Module):
    vectors: Tensor
    gazetteer: Tensor
    bits: Tensor

    def __init__(self, shape: TaggerShape, vocabulary: int, tags: int) -> None:
        super().__init__()
        self.shape = shape
        self.word_embedding = nn.Embedding(shape.learnt_words + 2, shape.learnt_size)
        nn.init.normal_(self.word_embedding.weight, std=0.1)
        if shape.character_filters:
            self.character_embedding = nn.Embedding(CHARACTER_COUNT, 24)
            self.spelling = nn.Conv1d(24, shape.character_filters, 3)
        if shape.vector_size:
            self.register_buffer(
                "vectors", torch.zeros(vocabulary + 2, shape.vector_size, dtype=torch.int8)
            )
        if shape.gazetteer:
            self.register_buffer("gazetteer", torch.zeros(GAZETTEER_SLOTS, dtype=torch.uint8))
            self.register_buffer("bits", (torch.arange(256)[:, None] >> torch.arange(8) & 1) * 2.0)
        inputs = (
            shape.learnt_size
            + shape.character_filters
            + 2 * shape.vector_size
            + 8 * shape.gazetteer
        )
        self.mix = nn.Linear(inputs, shape.features)
        self.lstm = nn.LSTM(shape.features, shape.hidden, bidirectional=True)
        self.head = nn.Linear(2 * shape.hidden, tags)

    def _describe(self, words: Tensor) -> Tensor:
        shape, pieces = self.shape, words[:, PIECES]
        if self.training and shape.character_filters:
            pieces = torch.where(
                torch.rand(len(pieces), 1, device=pieces.device) < _PIECE_DROPOUT,
                pieces.clamp(max=1),
                pieces,
            )
        first = pieces[:, 0]
        parts = [self.word_embedding(torch.where(first < shape.learnt_words + 2, first, 1))]
        if shape.character_filters:
            letters = self.character_embedding(words[:, CHARACTERS]).transpose(1, 2)
            parts.append(self.spelling(letters).amax(dim=2))
        if shape.vector_size:
            vectors = self.vectors[pieces].float() / 32
            parts += [vectors[:, 0], vectors[:, 1:].sum(dim=1) / 2]
        if shape.gazetteer:
            flags = self.bits[self.gazetteer[words[:, SLOTS]].long()]
            parts.append(flags[:, 0] * flags[:, 1])
        described = functional.dropout(torch.cat(parts, dim=1), shape.dropout / 2, self.training)
        return functional.leaky_relu(self.mix(described), 0.2)

    def forward(self, words: Tensor, tokens: Tensor) -> Tensor:
        """Score `WordCoder.encode`'s arrays: (sequences, words, tags)."""
        features = functional.embedding(tokens.T, self._describe(words))
        states = self.lstm(functional.dropout(features, self.shape.dropout, self.training))[0]
        return self.head(functional.dropout(states, self.shape.dropout, self.training)).transpose(
            0, 1
        )


def chain_loss(scores: Tensor, steps: Tensor, fit: Tensor, present: Tensor) -> Tensor:
    """Compute a linear CRF's loss, over all the tag sequences that fit the labels.

    `scores`, `fit`: (sequences, words, tags); `fit` is 0 for a tag that the labels rule out.
    `steps`: (tags + 1, tags) weights, not logarithms. `present`: (sequences, words), not padding.
    """
    weights = scores.softmax(dim=2) + 1e-12
    first, *rest = torch.cat([weights, weights * fit]).unbind(dim=1)
    ahead, inner = first * steps[-1], steps[:-1]
    totals = [ahead.sum(dim=1, keepdim=True)]
    for weight in rest:
        ahead = (ahead / totals[-1]) @ inner * weight
        totals.append(ahead.sum(dim=1, keepdim=True))
    everything, fitting = torch.cat(totals, dim=1).log().chunk(2)
    return ((everything - fitting) * present).sum()
