"""The fits, and the kernel that serves them, against their libraries."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from benchmarks.problems import logged
from replay.learn.boosting import Examples, boost
from replay.learn.matrix import collect
from replay.training.boosted import flattened
from replay.training.linear import Regression
from replay.training.space import Fit, Space


def sample(share_filled):
    random = np.random.default_rng(0)
    users = random.normal(3, 2, (3000, 20)) * (random.random((3000, 20)) < share_filled)
    clicks = random.random((3000, 2)) < 1 / (1 + np.exp(1 - 0.4 * users[:, :2]))
    layout, rows, *_ = collect(logged(random, users, clicks))
    if share_filled < 1:
        rows = replace(rows, context=sparse.csr_matrix(rows.context))
    return Space(layout, rows), rows


@pytest.mark.parametrize("share_filled", [1, 0.1])
def test_the_kernel_gives_what_lightgbm_does(share_filled):
    space, rows = sample(share_filled)
    trees = boost(Examples(rows.context, rows.rewards), None, rounds=10, use_missing=False)
    fit = Fit(np.zeros(3), np.zeros((3, 1)), trees={space.shared: flattened(trees)})
    assert space.margins(fit, rows) == pytest.approx(trees.predict(rows.context), abs=1e-12)


@pytest.mark.parametrize("share_filled", [1, 0.1])
def test_with_next_to_no_penalty_each_arm_gets_its_own_logistic_regression(share_filled):
    space, rows = sample(share_filled)
    margins = space.margins(Regression(space, rows, np.zeros(3)).fit(1e-4, logistic=True), rows)
    own = rows.take(rows.arms == 1)
    peer = LogisticRegression(C=1e6, solver="newton-cholesky").fit(own.context, own.rewards)
    assert margins[rows.arms == 1] == pytest.approx(peer.decision_function(own.context), abs=0.02)
