"""Rows that sum up many events, such as a day's impressions and clicks."""

import numpy as np
import polars as pl

from bandits.errors import InputError
from replay.logs.frames.assembly import Outcomes
from replay.logs.frames.chunk import Chunk
from replay.logs.frames.event_frames import COUNT


class Trials:
    """Splits each row into its clicks and the rest, which is all that its events can have been."""

    def __init__(self) -> None:
        self._amount: str | None = None  # where a single event earned neither 0 nor 1
        self._sum: str | None = None  # where a row sums the rewards of several

    def split(self, chunk: Chunk, outcomes: Outcomes) -> Chunk:
        assert outcomes.trials is not None
        trials, sums = outcomes.trials, outcomes.rewards
        chunk.blame(np.flatnonzero(trials % 1 > 0), lambda _: "the number of trials is not whole")
        chunk.blame(
            np.flatnonzero((trials == 0) & (sums != 0)), lambda _: "there is a reward, but no trial"
        )
        sound = chunk.sound()
        self._check(chunk, np.where(sound, trials, 0), np.where(sound, sums, 0))
        is_single = (trials == 1) | ~sound
        clicks = np.where(is_single, 1, sums)
        counts = np.column_stack([clicks, np.where(is_single, 0, trials - sums)]).ravel()
        rewards = np.column_stack([np.where(is_single, sums, 1), np.zeros(len(sums))]).ravel()
        parts = np.flatnonzero(counts > 0)
        chunk = chunk.take(parts // 2)
        numbers = pl.Series("reward", rewards[parts]), pl.Series(COUNT, counts[parts])
        chunk.roles = chunk.roles.drop("trials").with_columns(numbers)
        return chunk

    def _check(self, chunk: Chunk, trials: np.ndarray, sums: np.ndarray) -> None:
        """Not a bad line to skip: the rows that were left would be no fair sample."""

        def first(rows: np.ndarray) -> str | None:
            if not rows.any():
                return None
            row = rows.argmax()
            place = chunk.source.place(chunk.lines[row])
            return f"{place} has a reward of {sums[row]:g} from {trials[row]:,.0f}"

        is_amount = (sums % 1 != 0) | (sums < 0) | (sums > trials)
        self._amount = self._amount or first(is_amount)
        self._sum = self._sum or first((trials > 1) & (sums != 0))
        if self._amount and self._sum:
            raise InputError(
                f"--trials: {self._amount}, so the rewards are not clicks. A sum of amounts does "
                "not say how much they varied, and so no interval can be given. Use a count of "
                "clicks or purchases as the reward, or a log with a row for each event."
            )
