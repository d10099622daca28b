"""The context and the time of events, as trees take them and as linear models do."""

import numpy as np
from scipy import sparse

from bandits.arrays import Matrix
from replay.events import UNIX_TIMES
from replay.learn.matrix import Features, Rows, side_by_side

_MAX_COLUMNS = 256  # of a linear model: the commonest
_COMMON = 0.25  # A column that is filled more often is centred. The rest may stay sparse.
_FARTHEST = 6.0  # standard deviations, so that no outlier rules a linear model
_KNOTS = 9
_DAY = 86_400


def dense(features: Features) -> Matrix:
    table: Matrix = features.toarray() if sparse.issparse(features) else features
    return table


class Scaler:
    """Puts the commonest columns on one scale."""

    def __init__(self, features: Features) -> None:
        filled = np.asarray((features != 0).sum(axis=0)).ravel()
        self.columns = np.argsort(-filled, kind="stable")[:_MAX_COLUMNS]
        is_common = filled[self.columns] > _COMMON * features.shape[0]
        is_common |= not sparse.issparse(features)
        self._common, self._rare = self.columns[is_common], self.columns[~is_common]
        common = dense(features[:, self._common])
        self._centres = common.mean(axis=0)
        # A rare flag is not blown up to the size of a common one.
        is_flag = ((common == 0) | (common == 1)).all(axis=0)
        spreads = common.std(axis=0)
        self._spreads = np.where(is_flag | (spreads == 0), 0.5, spreads)
        if len(self._rare):
            self._largest = abs(features[:, self._rare]).max(axis=0).toarray().ravel()

    def __call__(self, features: Features) -> Features:
        common = (dense(features[:, self._common]) - self._centres) / self._spreads
        common = common.clip(-_FARTHEST, _FARTHEST)
        if not len(self._rare):
            return common
        rare = features[:, self._rare] @ sparse.diags(2 / self._largest.clip(1e-300))
        rare.data = rare.data.clip(-_FARTHEST, _FARTHEST)
        return side_by_side(common, rare)


class Inputs:
    """Learns its scales from a sample's contexts and times, and nothing from arms or rewards."""

    def __init__(self, sample: Rows, with_time: bool) -> None:
        self.scaler = Scaler(sample.context)
        knots = np.unique(np.quantile(sample.times, np.linspace(0, 1, _KNOTS)))
        self._knots = knots if with_time and len(knots) > 1 else None
        self._cycles: list[int] = []
        if with_time and UNIX_TIMES[0] < knots[0] and knots[-1] < UNIX_TIMES[1]:
            self._cycles = [each for each in (_DAY, 7 * _DAY) if np.ptp(knots) > 2 * each]

    @property
    def with_time(self) -> bool:
        return self._knots is not None

    def for_trees(self, rows: Rows) -> Features:
        """With the time of day and of the week, which no few cuts of time itself could follow."""
        if not self.with_time:
            return rows.context
        return side_by_side(rows.context, rows.times, *(rows.times % each for each in self._cycles))

    def for_lines(self, rows: Rows) -> Features:
        """The effect of time is a line that may bend at each knot."""
        scaled = self.scaler(rows.context)
        if self._knots is None:
            return scaled
        peaks = 2 * np.eye(len(self._knots))
        return side_by_side(scaled, *(np.interp(rows.times, self._knots, each) for each in peaks))
