"""Two models of which arm a log showed. Each scores the arms on offer, for a softmax."""

import numpy as np
from scipy import optimize

from bandits.arrays import Offsets, Vector
from replay.learn.boosting import Examples, boost
from replay.learn.folds import Fold, first_offers, least_in_leaf, shown_offers
from replay.learn.inputs import Inputs, Scaler
from replay.learn.matrix import Rows, side_by_side

MAX_CLASSES = 128
_FREE = 0.1  # a penalty that only keeps an arm that is never shown finite
_RESCALINGS = 10
_TREES = {
    "num_leaves": 8,
    "lambda_l2": 1.0,
    # A split must be significant. So the trees go on sharpening a rule without fitting noise.
    "min_gain_to_split": 10.0,
    "max_delta_step": 1.5,
    "rounds": 100,
    "patience": 3,
}


class Classes:
    """Each of the commonest arms is a class. The last class holds any others."""

    def __init__(self, sample: Rows, arms: int) -> None:
        offered = np.bincount(sample.item_arms[sample.offers[1]], minlength=arms)
        shown = np.bincount(sample.arms, minlength=arms)
        own = np.lexsort((-offered, -shown))[: MAX_CLASSES - 1]
        self.count = len(own) + 1
        self._of_arm = np.full(arms + 1, len(own))
        self._of_arm[own] = np.arange(len(own))

    def of_offers(self, rows: Rows) -> Offsets:
        return self._of_arm[rows.item_arms[rows.offers[1]]]

    def cells(self, rows: Rows) -> Offsets:
        """Each offer's place in a table of events by classes."""
        return rows.offers[0] * self.count + self.of_offers(rows)

    def table(self, rows: Rows, figures: Vector, cells: Offsets) -> np.ndarray:
        """The sum of the offers' figures, by event and class."""
        return np.bincount(cells, figures, len(rows) * self.count).reshape(len(rows), -1)


class Logit:
    """A line in the context and time for each class, and one in the arm's features for all.

    With no `inputs`, each class has a level and no more.
    """

    def __init__(
        self, sample: Rows, classes: Classes, inputs: Inputs | None, fold: Fold, penalty: float
    ) -> None:
        self._classes, self._inputs = classes, inputs
        self._scaler = Scaler(sample.item_features)
        weights = fold.taught + fold.stopping
        rows, weights = sample.take(weights > 0), weights[weights > 0]
        context, arm_features = self._features(rows)
        penalties = np.repeat([_FREE] + [penalty] * (context.shape[1] - 1), classes.count)
        penalties = np.append(penalties, np.ones(arm_features.shape[1]))
        self._slopes = np.zeros(len(penalties))
        if not len(rows):
            return
        cells, shown, (events, items) = classes.cells(rows), shown_offers(rows), rows.offers
        # In units of about a standard error, which suits the solver and its tolerances.
        unit = np.sqrt(classes.count / weights.sum())

        def loss(steps: Vector) -> tuple[float, Vector]:
            self._slopes = slopes = steps * unit
            chances = softmax(self._scores(context, arm_features, cells, items), rows)
            value = penalties @ slopes**2 / 2 - weights @ np.log(chances[shown])
            chances[shown] -= 1
            errors = chances * weights[events]
            by_class = context.T @ classes.table(rows, errors, cells)
            by_feature = arm_features.T @ np.bincount(items, errors, arm_features.shape[0])
            return value, (np.append(by_class, by_feature) + penalties * slopes) * unit

        limits = {"maxiter": 100, "gtol": 0.02, "ftol": 1e-12}
        found = optimize.minimize(loss, self._slopes, jac=True, method="L-BFGS-B", options=limits)
        self._slopes = found.x * unit

    def __call__(self, rows: Rows) -> Vector:
        scores = self._scores(*self._features(rows), self._classes.cells(rows), rows.offers[1])
        return softmax(scores, rows)

    def _features(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        context = [self._inputs.for_lines(rows)] if self._inputs else []
        return side_by_side(np.ones(len(rows)), *context), self._scaler(rows.item_features)

    def _scores(
        self, context: np.ndarray, arm_features: np.ndarray, cells: Offsets, items: np.ndarray
    ) -> Vector:
        by_class, by_feature = np.split(self._slopes, [context.shape[1] * self._classes.count])
        scores: Vector = (context @ by_class.reshape(context.shape[1], -1)).ravel()[cells]
        return scores + (arm_features @ by_feature)[items] if len(by_feature) else scores


class Boosted:
    """Trees for each class, which start from how often it is shown when it is on offer."""

    def __init__(self, sample: Rows, classes: Classes, inputs: Inputs, fold: Fold) -> None:
        self._classes, self._inputs, self._trees = classes, inputs, None
        self._shifts = np.zeros(classes.count)
        self._levels = Logit(sample, classes, None, fold._replace(stopping=0 * fold.taught), _FREE)
        features = inputs.for_trees(sample)
        if not (features.shape[1] and fold.taught.any() and fold.stopping.any()):
            return
        chances = classes.table(sample, self._levels(sample), classes.cells(sample))
        offsets = np.log(chances.clip(1e-30))  # which keeps out a class that is not on offer
        shown = classes.of_offers(sample)[shown_offers(sample)].astype(np.float64)
        # A whole Newton step. Shorter ones stop short of the targeting, and what is left of it
        # biases the estimates. LightGBM's own step suits a pool that holds every class.
        pool = min(max(float(sample.pool_sizes.mean()), 2), classes.count)
        step = (1 - 1 / pool) / (1 - 1 / classes.count)
        self._trees = boost(
            Examples(features, shown, fold.taught, offsets).take(fold.taught > 0),
            Examples(features, shown, fold.stopping, offsets).take(fold.stopping > 0),
            "multiclass",
            num_class=classes.count,
            learning_rate=step,
            min_data_in_leaf=least_in_leaf(sample, 20),
            min_data_in_bin=least_in_leaf(sample, 3),
            **_TREES,  # type: ignore[arg-type]
        )
        self._restore_levels(sample, fold.taught + fold.stopping)

    def __call__(self, rows: Rows) -> Vector:
        chances = self._levels(rows)
        if self._trees is None:
            return chances
        raw = self._trees.predict(self._inputs.for_trees(rows), raw=True) + self._shifts
        return softmax(np.log(chances) + raw.ravel()[self._classes.cells(rows)], rows)

    def _restore_levels(self, sample: Rows, weights: Vector) -> None:
        """Shift each class until it is expected as often as it was shown.

        A class with no split to make gets no tree at all, so it cannot win back the share that
        the other classes' trees take from it.
        """
        rows, weights, classes = sample.take(weights > 0), weights[weights > 0], self._classes
        table = classes.table(rows, self(rows), classes.cells(rows))
        shown = np.bincount(classes.of_offers(rows)[shown_offers(rows)], weights, classes.count)
        factors = np.ones(classes.count)
        for _ in range(_RESCALINGS):
            expected = (weights / (table @ factors)) @ table * factors
            factors *= (shown + _FREE) / (expected + _FREE)
        self._shifts = np.log(factors)


def softmax(scores: Vector, rows: Rows) -> Vector:
    """Within each event's pool. No chance is exactly 0."""
    events, starts = rows.offers[0], first_offers(rows)
    powers = np.exp((scores - np.maximum.reduceat(scores, starts)[events]).clip(-60))
    chances: Vector = powers / np.add.reduceat(powers, starts)[events]
    return chances
