"""A simulated log as R6 text, quirks included: unsorted and repeated features, shuffled pools."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from isal import igzip

from bandits.arrays import Bytes, Offsets
from bandits.files import replacing
from bandits.jit import kernel
from replay.simulate.stretch import Stretch

_FIRST_SECOND = {"r6a": 1241160900, "r6b": 1317513291}
_EVENTS_PER_SECOND = 23
_NOTHING = -1


class _Lines:
    """Lines built column by column, where each column picks from a few pieces of text."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pieces: list[bytes] = []
        self._columns: list[Offsets] = []

    def add(self, pieces: list[str], picks: Offsets | None = None) -> None:
        picks = np.zeros(self._count, np.int64) if picks is None else picks
        numbers = np.where(picks == _NOTHING, _NOTHING, picks + len(self._pieces))
        self._columns.append(numbers.reshape(self._count, -1))
        self._pieces += map(str.encode, pieces)

    def text(self) -> Bytes:
        picks = np.hstack(self._columns).ravel()
        picks = picks[picks != _NOTHING]
        starts = np.cumsum([0, *map(len, self._pieces)])
        letters = np.frombuffer(bytearray().join(self._pieces), np.uint8)
        return _join(letters, starts, picks, int(np.diff(starts)[picks].sum()))


def write(
    stretches: Iterable[Stretch], format: str, seed: int, path: str | os.PathLike[str]
) -> None:
    random = np.random.default_rng(seed % 2**64)
    with replacing(path) as partial, partial.open("wb") as file:
        zipped = Path(path).suffix.lower() == ".gz"
        with igzip.IGzipFile("", "wb", 2, file, mtime=0) if zipped else file as out:
            for stretch in stretches:
                out.write(_lines_of(stretch, format, random).text().data)


def _lines_of(stretch: Stretch, format: str, random: np.random.Generator) -> _Lines:
    count = len(stretch.shown)
    lines = _Lines(count)
    seconds = _FIRST_SECOND[format] + (stretch.first_event + np.arange(count)) // _EVENTS_PER_SECOND
    lines.add([f"{second} " for second in range(seconds[0], seconds[-1] + 1)], seconds - seconds[0])
    lines.add(stretch.ids, stretch.shown)
    lines.add([" 0 |user", " 1 |user"], stretch.clicks.astype(np.int64))
    (_add_r6a if format == "r6a" else _add_r6b)(lines, stretch, random)
    lines.add(["\n"])
    return lines


def _add_r6a(lines: _Lines, stretch: Stretch, random: np.random.Generator) -> None:
    for index, values in enumerate(stretch.users.T, 2):
        high, low = np.divmod(np.rint(values * 1e6).astype(np.int64), 1000)
        lines.add([f" {index}:{number / 1000:.3f}" for number in range(1001)], high)
        lines.add([f"{number:03}" for number in range(1000)], low)
    lines.add([" 1:1.000000"])
    articles = [
        f" |{id} {' '.join(f'{at}:{value:.6f}' for at, value in enumerate(row, 2))} 1:1.000000"
        for id, row in zip(stretch.ids, stretch.article_features, strict=True)
    ]
    lines.add(articles, random.random(stretch.chances.shape).argsort(axis=1))


def _add_r6b(lines: _Lines, stretch: Stretch, random: np.random.Generator) -> None:
    count, width = stretch.users.shape
    order = random.permutation(width)
    present = (stretch.users > 0)[:, order]
    sizes = present.sum(axis=1)
    picks = np.full((count, sizes.max() + 1), _NOTHING)
    picks[np.arange(picks.shape[1]) < sizes[:, None]] = order[np.flatnonzero(present) % width]
    picks[:, -1] = np.where(random.random(count) < 0.02, picks[:, 0], _NOTHING)
    lines.add([" 1"])
    lines.add([f" {column + 2}" for column in range(width)], picks)
    lines.add(["".join(f" |{id}" for id in stretch.ids)])


@kernel
def _join(letters: Bytes, starts: Offsets, picks: Offsets, length: int) -> Bytes:
    text = np.empty(length, np.uint8)
    end = 0
    for pick in picks:
        piece, rest = letters[starts[pick] : starts[pick + 1]], text[end:]
        for place in range(len(piece)):
            rest[place] = piece[place]
        end += len(piece)
    return text
