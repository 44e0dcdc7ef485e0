"""The recogniser's target units: characters, and the n-grams of the multitask heads."""

import string
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

WEST_EUROPEAN = (
    " "
    + string.ascii_letters
    + string.digits
    + "àâäçéèêëîïôöùûüœÀÇÉÈÊÔ"
    + ".,;:!?'\"()[]-_/&+=*%°£«»"
    + "áãåæìíðñòóõøúýÿþßÁÂÃÄÅÆËÌÍÎÏÐÑÒÓÕÖØÙÚÛÜÝŸÞŒ"
    + "¿¡„“”§$€#½¼¾"
)
# In a training text, stands for any writing. It is not printable, so no alphabet takes it.
WILDCARD = "\0"
# In much text a rare character is most often a slip; in a few pages it may be a common letter.
_MIN_COUNTS = (1, 30)
_CHARACTERS_A_COUNT = 50_000


def choose_alphabet(texts: Iterable[str], start: str) -> str:
    """Extend the alphabet `start` by the further characters that the texts use."""
    counts = Counter(character for text in texts for character in text)
    least = min(max(_MIN_COUNTS[0], counts.total() // _CHARACTERS_A_COUNT), _MIN_COUNTS[1])
    new = (c for c, n in counts.items() if n >= least and c not in start and c.isprintable())
    return start + "".join(sorted(new))


class Units:
    """Numbers the units of one order from 1; 0 is the blank. Unknown units are passed over."""

    def __init__(self, units: Sequence[str], order: int) -> None:
        self._labels = {unit: label for label, unit in enumerate(units, 1)}
        self._order = order
        self.label_count = len(units) + 1
        self._labels[WILDCARD] = self.label_count  # one past the network's labels

    @classmethod
    def frequent(cls, texts: Iterable[str], order: int, most: int) -> "Units":
        """Choose the most frequent n-grams of letters (Tassopoulou et al. 2020, section III)."""
        counts = Counter(gram for text in texts for gram in _grams(text, order) if gram.isalpha())
        return cls([gram for gram, _ in counts.most_common(most)], order)

    def encode(self, text: str) -> list[int]:
        return [self._labels[gram] for gram in _grams(text, self._order) if gram in self._labels]


def _grams(text: str, order: int) -> Iterator[str]:
    cased = text if order == 1 else text.lower()
    return (cased[start : start + order] for start in range(len(cased) - order + 1))
