"""Ridge and logistic regression: weights that all arms share, plus each arm's own.

With x the context and z the arm's features, the sum of terms is (w + wₐ + Wᵀz)·(1, x). A strong
penalty leaves only each arm's constant, so the model shrinks towards the best single arm.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from bandits.arrays import Matrix, Vector
from replay.learn.matrix import Features, Rows
from replay.training.space import Fit, Space, dense, fitting_weights

PENALTIES = (3000.0, 600.0, 120.0, 25.0, 5.0, 1.0, 0.2, 0.04)  # on log-odds, strongest first
_SQUARES_FACTOR = 10.0  # least squares is in standard deviations, where effects are smaller
_MOST_FOR_SHARED, _MOST_FOR_CONSTANTS = 25.0, 4.0
_MOST_ARM_FEATURES, _MOST_PRODUCT_CELLS = 256, 20_000_000
_MOST_STEPS, _TOLERANCE = 150, 0.02  # in standard errors of a weight


class Scaling(NamedTuple):
    centres: Vector
    scales: Vector

    @classmethod
    def of(cls, features: Features) -> "Scaling":
        """By standard deviation, but a rare feature is not blown up to match a common one."""
        count = features.shape[0]
        centres = np.asarray(features.sum(axis=0)).ravel() / count
        filled = np.asarray((features != 0).sum(axis=0)).ravel()
        if sparse.issparse(features):
            squares = np.asarray(features.power(2).sum(axis=0)).ravel()
        else:
            squares = np.einsum("ij,ij->j", features, features)
        variances = np.maximum(squares / count - centres**2, 1e-14 * centres**2)
        rarity = 0.25 * (1 - filled / count) ** 2 * squares / np.maximum(filled, 1)
        scales = np.sqrt(variances + rarity)
        return cls(centres, np.where(scales > 1e-30, scales, 1.0))

    def undone(self, weights: Matrix) -> Matrix:
        """From weights on the constant and scaled features, to those on plain ones."""
        slopes = weights[:, 1:] / self.scales
        return np.column_stack([weights[:, 0] - slopes @ self.centres, slopes])

    def applied(self, sums: Matrix) -> Matrix:
        """From Σ error·(1, x), to that for scaled features."""
        return np.column_stack(
            [sums[:, 0], (sums[:, 1:] - sums[:, :1] * self.centres) / self.scales]
        )


class Regression:
    """One set of rows, ready to be fitted many times. A fit starts where the last one ended.

    The weights are a matrix: a row that all share, one for each slot, and one for each of z.
    """

    def __init__(self, space: Space, rows: Rows, levels: Vector) -> None:
        self._space, self._rows, self._levels = space, rows, levels
        self._weights, self._slots = fitting_weights(rows), space.slots_of(rows)
        self._scaling = Scaling.of(rows.context)
        self._blocks = _in_blocks(rows.context, self._slots, space.slots)
        uses = np.asarray((rows.item_features != 0).sum(axis=0)).ravel()
        most = min(_MOST_ARM_FEATURES, _MOST_PRODUCT_CELLS // len(rows))
        self._z_columns = np.argsort(-uses, kind="stable")[:most]
        z = dense(rows.item_features[:, self._z_columns][rows.shown])
        self._z_scaling = Scaling.of(z)
        self._z = (z - self._z_scaling.centres) / self._z_scaling.scales
        self._mean = float(np.average(rows.rewards, weights=self._weights))
        self._sd = math.sqrt(np.average((rows.rewards - self._mean) ** 2, weights=self._weights))
        self._last: dict[bool, Matrix] = {}

    def fit(self, penalty: float, logistic: bool) -> Fit:
        if logistic:
            mean = min(max(self._mean, 1e-6), 1 - 1e-6)
            base, unit, curvature = special.logit(mean), 1.0, mean * (1 - mean)
        else:
            base, unit, curvature = self._mean, self._sd or 1.0, 1.0
        targets = self._rows.rewards if logistic else (self._rows.rewards - base) / unit
        penalties = self._penalties(penalty) * (1.0 if logistic else _SQUARES_FACTOR)
        own = np.bincount(self._slots, self._weights, self._space.slots)
        sizes = np.concatenate([[own.sum()], own, self._weights @ self._z**2])
        # In these units the loss curves about alike in all directions, which saves most steps.
        errors = 1 / np.sqrt(curvature * sizes[:, None] + penalties)

        def objective(flat: Vector) -> tuple[float, Vector]:
            weights = flat.reshape(errors.shape) * errors
            margins = self._margins(weights) + base * logistic
            loss, slopes = losses(margins, targets, logistic)
            gradient = self._gradient(slopes * self._weights) + penalties * weights
            total = loss @ self._weights + np.vdot(penalties * weights, weights) / 2
            return total, (gradient * errors).ravel()

        start = (self._last.get(logistic, 0.0) / errors).ravel()
        options = {"maxiter": _MOST_STEPS, "gtol": _TOLERANCE, "ftol": 1e-10}
        found = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
        self._last[logistic] = found.x.reshape(errors.shape) * errors
        return self._as_fit(unit * self._last[logistic], base, logistic)

    def _penalties(self, penalty: float) -> Matrix:
        penalties = np.full((1 + self._space.slots + self._z.shape[1], self._space.width), penalty)
        penalties[0] = min(penalty, _MOST_FOR_SHARED)
        penalties[:, 0] = min(penalty, _MOST_FOR_CONSTANTS)
        return penalties

    def _split(self, weights: Matrix) -> tuple[Matrix, Matrix]:
        plain, end = self._scaling.undone(weights), 1 + self._space.slots
        return plain[0] + plain[1:end], plain[end:]

    def _margins(self, weights: Matrix) -> Vector:
        own, products = self._split(weights)
        margins: Vector = own[:, 0][self._slots] + self._blocks @ own[:, 1:].ravel()
        if len(products):
            by_feature = self._rows.context @ products[:, 1:].T + products[:, 0]
            margins += np.einsum("ij,ij->i", by_feature, self._z)
        return margins

    def _gradient(self, slopes: Vector) -> Matrix:
        slots, by_feature = self._space.slots, self._z * slopes[:, None]
        by_slot = (self._blocks.T @ slopes).reshape(slots, self._space.width - 1)
        own = np.column_stack([np.bincount(self._slots, slopes, slots), by_slot])
        products = np.zeros((0, self._space.width))
        if by_feature.size:
            sums = (self._rows.context.T @ by_feature).T
            products = np.column_stack([by_feature.sum(axis=0), sums])
        return self._scaling.applied(np.vstack([own.sum(axis=0), own, products]))

    def _as_fit(self, weights: Matrix, base: float, logistic: bool) -> Fit:
        own, scaled = self._split(weights)
        own[:, 0] += base
        products = None
        if len(scaled):
            products = np.zeros((len(self._space.layout.arm_features), self._space.width))
            products[self._z_columns] = scaled / self._z_scaling.scales[:, None]
            own -= self._z_scaling.centres @ products[self._z_columns]
        return Fit(self._levels, own, products, logistic=logistic)


def losses(margins: Vector, rewards: Vector, logistic: bool) -> tuple[Vector, Vector]:
    """Each row's loss, and its slope in the margin."""
    if not logistic:
        return (margins - rewards) ** 2 / 2, margins - rewards
    falls = np.exp(-np.abs(margins))
    chances = np.where(margins > 0, 1.0, falls) / (1 + falls)
    return np.maximum(margins, 0) + np.log1p(falls) - rewards * margins, chances - rewards


def _in_blocks(context: Features, slots: Any, count: int) -> Any:
    """The contexts, each moved to its slot's own columns. Their values are not copied."""
    rows, width = context.shape
    firsts = (slots * width).astype(np.int32)
    if sparse.issparse(context):
        values, starts = context.data, context.indptr
        columns = context.indices + np.repeat(firsts, np.diff(starts))
    else:
        values, starts = context.ravel(), np.arange(rows + 1) * width
        columns = (firsts[:, None] + np.arange(width, dtype=np.int32)).ravel()
    return sparse.csr_matrix((values, columns, starts), (rows, count * width))
