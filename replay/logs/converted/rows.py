"""Consecutive rows of a converted file."""

from typing import Any, NamedTuple

from numpy.typing import NDArray


class Rows(NamedTuple):
    numbers: dict[str, NDArray[Any]]  # by column; it always has "event"
    batches: dict[int, bytes]  # by the place of the row that holds it

    @property
    def length(self) -> int:
        return len(self.numbers["event"])

    @property
    def nbytes(self) -> int:
        return 8 * self.length * len(self.numbers) + sum(map(len, self.batches.values()))
