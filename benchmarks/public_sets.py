"""Five public classification sets, and logs made from them: a class is an arm, and earns 1.

Digits comes with scikit-learn. The others come with R's mlbench (Leisch and Dimitriadou), which
has them from the UCI repository: `apt-get install r-cran-mlbench` and `pip install rdata`.
R itself is not used, so MLBENCH_DATA may name any folder that holds the package's .rda files.
"""

import os
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from sklearn import datasets

from bandits.arrays import Matrix, Offsets
from benchmarks.problems import logged
from replay.events import Events

_FOLDER = Path(os.environ.get("MLBENCH_DATA", "/usr/lib/R/site-library/mlbench/data"))
_MLBENCH = {  # the file, and its column of classes
    "Letter": ("LetterRecognition", "lettr"),
    "Satellite": ("Satellite", "classes"),
    "Shuttle": ("Shuttle", "Class"),
    "DNA": ("DNA", "Class"),
}
NAMES = ("Digits", *_MLBENCH)


@cache
def load(name: str) -> tuple[Matrix, Offsets]:
    """The features, and the classes as numbers from 0."""
    if name == "Digits":
        return datasets.load_digits(return_X_y=True)
    import rdata

    file, column = _MLBENCH[name]
    with warnings.catch_warnings(action="ignore"):  # the files state no encoding
        table = rdata.read_rda(_FOLDER / f"{file}.rda")[file]
    classes = table.pop(column).cat.codes.to_numpy(np.int64)
    return table.astype(float).to_numpy(), classes


def uniform_log(
    features: Matrix, classes: Offsets, random: np.random.Generator, arms: int = 0
) -> list[Events]:
    """An event for each row, in their order. Features are f0, f1, ... and arms arm0, arm1, ...

    Give `arms` if the rows may lack the last class.
    """
    return logged(random, features, classes[:, None] == np.arange(arms or classes.max() + 1))
