"""LSTD and batchTD against direct solves and closed forms."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.linear_model import Ridge

from bandits.errors import InputError
from bandits.solvers import Schedule, descent, fls_sa
from batchrl import DivergenceError, batch_td, lstd, pathwise
from tests.batchrl.helpers import path_batch, relative_error, solved_directly

X, Y, AFTER = path_batch()
MIXED = np.logspace(-6, 9, 6)


@given(st.integers(0, 999), st.floats(0, 0.99), st.sampled_from([0.0, 1e-3, 5.0]), st.booleans())
def test_lstd_matches_a_direct_solve(seed, discount, ridge, is_sparse):
    x, y, after = path_batch(seed, size=60)
    form = sparse.coo_matrix if is_sparse else np.asfortranarray
    found = lstd(form(x), y, form(after), discount, ridge)
    assert relative_error(found, solved_directly(x, y, after, discount, ridge)) < 1e-8


@pytest.mark.parametrize("scale", [1e-200, 1e-6, 1, 1e6, 1e200, MIXED])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_features_of_any_scale(scale, form):
    expected, scaled = solved_directly(X, Y, AFTER), (form(X * scale), Y, form(AFTER * scale))
    assert relative_error(lstd(*scaled) * scale, expected) < 1e-8
    assert relative_error(batch_td(*scaled) * scale, expected) < 0.03


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3, np.logspace(-2, 3, 6)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_ridge_is_in_the_users_units(scale, form):
    kept = np.random.default_rng(0).random((2001, 6)) < [1, 0.9, 0.5, 0.5, 0.3, 0]
    x, after = X * scale * kept[:-1], AFTER * scale * kept[1:]
    expected = solved_directly(x, Y, after, ridge=0.5)
    found = batch_td(form(x), Y, form(after), ridge=0.5, steps=400_000, start=np.ones(6))
    np.testing.assert_allclose(found, expected, rtol=0.08, atol=1e-9)


@pytest.mark.parametrize("ridge", [0, 1e-3, 10])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "mixing",
    [np.eye(6) + 1000 * np.eye(6)[:, :1] * (np.arange(6) > 0), np.vander(np.arange(1.0, 7))],
    ids=["uncentred", "powers"],
)
def test_nearly_parallel_features(ridge, form, mixing):
    x, after = X @ mixing, AFTER @ mixing
    expected = solved_directly(x, Y, after, ridge=ridge)
    found = batch_td(form(x), Y, form(after), ridge=ridge, steps=400_000)
    assert relative_error(found, expected) < 0.05
    assert relative_error(x @ found, x @ expected) < 0.05
    resumed = batch_td(form(x), Y, form(after), ridge=ridge, steps=1, burn_in=0, start=found)
    assert relative_error(x @ resumed, x @ found) < 0.2


def test_a_redundant_feature_does_not_change_the_values():
    x, after = (np.column_stack([m + 50 * m[:, :1], m[:, 1], 0 * m[:, 1]]) for m in (X, AFTER))
    assert relative_error(x @ batch_td(x, Y, after), X @ lstd(X, Y, AFTER)) < 0.03
    assert not batch_td(0 * x, Y, after).any()


@pytest.mark.parametrize(("average", "within"), [(True, 0.01), (False, 0.05)])
def test_more_steps_come_closer(average, within):
    expected = lstd(X, Y, AFTER)
    few, many = (
        np.mean(
            [
                relative_error(batch_td(X, Y, AFTER, 0.9, 0, n, s, average=average), expected)
                for s in range(5)
            ]
        )
        for n in (20_000, 2_000_000)
    )
    assert many < within < few


def test_terminal_states_are_worth_nothing():
    # A corridor of three states that pays 1 at its end. The last next row must be ignored.
    x, after = np.eye(3), np.eye(3)[[1, 2, 2]]
    for solve in (lstd, batch_td):
        for form in (np.asarray, sparse.csr_array):
            found = solve(form(x), [0, 0, 1], form(after), 0.5, terminal=[False, False, True])
            np.testing.assert_allclose(found, [0.25, 0.5, 1])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_pathwise_matches_the_papers_matrix_form(form):
    x, y = X[:50], Y[:50]
    expected = np.linalg.solve(x.T @ (np.eye(50) - 0.9 * np.eye(50, k=1)) @ x, x.T @ y)
    np.testing.assert_allclose(lstd(form(x), y, pathwise(form(x))), expected)


def test_wide_sparse_tables_stay_sparse():
    states = 100_000
    x = sparse.eye_array(states, format="csr")
    steps_left = np.arange(states, 0, -1)
    np.testing.assert_allclose(lstd(x, np.ones(states), pathwise(x), 0.5), 2 - 2 * 0.5**steps_left)
    found = batch_td(x, np.ones(states), pathwise(x), 0.5, ridge=1e-5, steps=4_000_000)
    assert relative_error(found, lstd(x, np.ones(states), pathwise(x), 0.5, 1e-5)) < 0.2
    with pytest.raises(InputError, match="ridge"):
        lstd(x[1:], np.ones(states - 1), x[1:])


def test_projection_holds_the_iterates_in_the_ball():
    assert np.linalg.norm(batch_td(X, Y, AFTER, radius=1, average=False)) <= 1 + 1e-9
    assert relative_error(batch_td(X, Y, AFTER, radius=50), lstd(X, Y, AFTER)) < 0.03


@pytest.mark.parametrize("burn_in", [0, 1, 7, 20])
def test_the_average_is_of_the_iterates_from_burn_in_on(burn_in, monkeypatch):
    monkeypatch.setattr(descent, "_ENTRIES_BETWEEN_SIGNALS", 1)  # so it takes several kernel calls
    options = {"schedule": Schedule(0.02, 5, 0.7), "start": np.ones(6), "ridge": 0.3}
    iterates = [np.ones(6)]
    iterates += [batch_td(X, Y, AFTER, steps=n, average=False, **options) for n in range(1, 21)]
    found = batch_td(X, Y, AFTER, steps=20, burn_in=burn_in, **options)
    np.testing.assert_allclose(found, np.mean(iterates[burn_in:], axis=0))


def test_the_result_depends_on_the_seed_and_not_on_the_container():
    expected = batch_td(X, Y, AFTER, steps=500)
    assert not np.allclose(batch_td(X, Y, AFTER, steps=500, seed=1), expected)
    frozen = X.copy()
    frozen.flags.writeable = False
    for x in (X.tolist(), pd.DataFrame(X), pl.DataFrame(X), sparse.lil_matrix(X), frozen):
        np.testing.assert_allclose(batch_td(x, Y[:, None], AFTER, steps=500), expected)


def test_repeated_sparse_entries_add_up_and_the_input_is_left_alone():
    x = sparse.csr_array(([1.0, 1.0], [0, 0], [0, 2]), shape=(1, 1))
    np.testing.assert_allclose(fls_sa(x, [4]), [2])
    assert x.data.tolist() == [1, 1]


@pytest.mark.parametrize("average", [True, False])
def test_fls_sa_matches_scikit_learn(average):
    x = X * np.logspace(-1, 4, 6)
    expected = Ridge(alpha=0.01 * len(x), fit_intercept=False).fit(x, Y).coef_
    found = fls_sa(x, Y, ridge=0.01, steps=500_000, average=average)
    np.testing.assert_allclose(found, expected, rtol=0.05)


def spoiled(array, value):
    array = array.copy()
    array.flat[13] = value
    return array


@pytest.mark.parametrize("solve", [lstd, batch_td])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"features": X[:, 0]}, "^features has shape"),
        ({"features": X[:0]}, "^features has shape"),
        ({"features": [[1, 2], [3]]}, "^features must be an array"),
        ({"features": X.astype(str)}, "^features must be an array"),
        ({"features": X + 1j}, "^features must be an array"),
        ({"features": spoiled(X, np.nan)}, r"^features\[2, 1\] is nan"),
        ({"next_features": sparse.csc_array(spoiled(X, np.inf))}, r"^next_features\[2, 1\] is inf"),
        ({"next_features": AFTER[:, 1:]}, "^next_features has shape"),
        ({"next_features": None}, "^next_features has shape"),
        ({"rewards": Y[1:]}, "^rewards has shape"),
        ({"rewards": spoiled(Y, -np.inf)}, r"^rewards\[13\] is -inf"),
        *[({"discount": value}, "^discount") for value in (1, -0.1, np.nan, "0.9", None)],
        *[({"ridge": value}, "^ridge") for value in (-1, np.inf)],
        ({"terminal": [True]}, "^terminal has shape"),
        ({"terminal": Y}, "^terminal must hold"),
    ],
)
def test_bad_input_names_the_argument(solve, change, message):
    with pytest.raises(InputError, match=message):
        solve(**{"features": X, "rewards": Y, "next_features": AFTER, **change})


@pytest.mark.parametrize(
    "change",
    [
        {"steps": 0},
        {"steps": 2.5},
        {"seed": None},
        {"radius": 0},
        {"burn_in": 10**6},
        {"burn_in": 5, "average": False},
        {"start": [1]},
        {"schedule": 0.1},
        {"schedule": Schedule(-1)},
    ],
)
def test_bad_options_name_the_argument(change):
    with pytest.raises(InputError, match=f"^{next(iter(change))}"):
        batch_td(X, Y, AFTER, **change)


@pytest.mark.parametrize("extra", [0 * X[:, 0], X[:, 1], 0.1 * X[:, 1] + 0.3 * X[:, 2]])
def test_a_singular_system_says_to_set_ridge(extra):
    x = np.column_stack([X, extra])
    with pytest.raises(InputError, match="Set ridge"):
        lstd(x, Y, pathwise(x))
    expected = solved_directly(x, Y, pathwise(x), ridge=0.1)
    assert relative_error(lstd(x, Y, pathwise(x), ridge=0.1), expected) < 1e-8


@pytest.mark.parametrize("steps", [100, 100_000])  # before and after an overflow
def test_divergence_raises(steps):
    # Tsitsiklis and Van Roy's θ → 2θ, which LSTD solves and TD cannot.
    np.testing.assert_allclose(lstd([[1]], [1], [[2]]), [-1.25])
    with pytest.raises(DivergenceError, match="positive definite"):
        batch_td([[1]], [1], [[2]], steps=steps)
    with pytest.raises(DivergenceError, match="too large"):
        fls_sa(X, Y, steps=steps, schedule=Schedule(5))


def test_large_values_alone_are_not_divergence():
    np.testing.assert_allclose(batch_td([[1]], [1], [[1.1]]), [100])
