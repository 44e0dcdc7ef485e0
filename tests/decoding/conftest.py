import numpy as np
import pytest


@pytest.fixture(scope="session")
def scheidl(shared_data):
    """Scheidl's samples: (probabilities with the blank first, alphabet, truth, corpus, letters)."""

    def sample(name, number=0):
        folder = shared_data / "ctc" / name
        rows = (folder / f"mat_{number}.csv").read_text().split()
        matrix = np.array([row.rstrip(";").split(";") for row in rows], float)
        if matrix.min() < 0:
            matrix = np.exp(matrix) / np.exp(matrix).sum(axis=1, keepdims=True)
        files = ("chars.txt", f"gt_{number}.txt", "corpus.txt", "wordChars.txt")
        return np.roll(matrix, 1, axis=1), *(
            (folder / file).read_text("utf-8").strip("\n") for file in files
        )

    return sample
