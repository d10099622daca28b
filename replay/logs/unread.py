"""The columns that no option uses are read only for the rows that the checks keep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from bandits.arrays import Bytes, Offsets

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class Unread:
    """Rows as they stand in a file, in place of a frame of their columns of these `names`."""

    parse: Callable[[Sequence[str], bytes], "pl.DataFrame"]  # one object for each file
    text: Bytes
    starts: Offsets
    ends: Offsets
    names: Sequence[str] = ()

    @property
    def width(self) -> int:
        return len(self.names)

    @property
    def height(self) -> int:
        return len(self.starts)

    def among(self, rows: Offsets) -> "Unread":
        """These rows, in the same text."""
        return replace(self, starts=self.starts[rows], ends=self.ends[rows])

    def __getitem__(self, rows: Offsets) -> "Unread":
        """These rows, in a text of their own, so that the reader's can go."""
        text, sizes = self.among(rows)._bytes(), self.ends[rows] - self.starts[rows]
        ends = sizes.cumsum()
        return replace(self, text=np.frombuffer(text, np.uint8), starts=ends - sizes, ends=ends)

    def read(self, *later: "Unread") -> "pl.DataFrame":
        """`later` are further rows of the same file."""
        return self.parse(self.names, b"".join(each._bytes() for each in (self, *later)))

    def _bytes(self) -> bytes:
        breaks, whole = np.flatnonzero(self.starts[1:] != self.ends[:-1]), self.text.data
        starts, ends = self.starts[np.append(0, breaks + 1)], self.ends[np.append(breaks, -1)]
        return b"".join(whole[a:b] for a, b in zip(starts.tolist(), ends.tolist(), strict=True))


Others: TypeAlias = "pl.DataFrame | Unread | None"
