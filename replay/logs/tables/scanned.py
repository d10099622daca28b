"""What a tokenizer wrote, as columns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from replay.logs.scan.tokens import ABSENT, NUMBER, Scanned
from replay.logs.tables.rows import Column


def captured_columns(
    out: Scanned, rows: int, names: Sequence[str], value_of: Callable[[int], Any]
) -> dict[str, Column]:
    """Code 0 stands for an absent value, and every other code for the token before it."""
    tokens, numbers = out.captured_tokens[:rows], out.captured_numbers[:rows]
    return {
        name: Column(
            np.where(tokens[:, place] == NUMBER, -1, tokens[:, place] - ABSENT),
            lambda code: value_of(code + ABSENT) if code else None,
            numbers[:, place],
        )
        for place, name in enumerate(names)
    }
