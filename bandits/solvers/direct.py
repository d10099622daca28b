"""The exact solution that SGD tends to: (Ā + μI)θ = b̄, in O(Td² + d³)."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, onenormest, splu

from bandits.arrays import Matrix, Vector
from bandits.errors import InputError
from bandits.solvers import tables
from bandits.solvers.checks import Table

# Below this reciprocal condition number, rounding leaves θ fewer than about three right digits.
_SINGULAR = 1e-13
_WIDEST_DENSE_SOLVE = 2048


def mean_matrix(features: Table, next_features: Table | None, discount: float) -> Table:
    """Ā: the mean of x(x − βx′)ᵀ."""
    if next_features is None or discount == 0:
        differences = features
    else:
        differences = next_features * -discount
        differences += features
    matrix = features.T @ differences
    matrix /= features.shape[0]
    return matrix.tocsr() if sparse.issparse(matrix) else matrix


def solve(
    features: Table, targets: Vector, next_features: Table | None, discount: float, ridge: float
) -> Vector:
    count, width = features.shape
    # In these units every column counts alike, so none makes the system look singular by its size.
    units = tables.reciprocal(np.hypot(tables.column_peaks(features), np.sqrt(ridge)))
    with np.errstate(over="ignore", invalid="ignore"):
        if not 1e-100 < units.min() <= units.max() < 1e100:  # Products would overflow or vanish.
            features = tables.times_columns(features, units)
            if next_features is not None:
                next_features = tables.times_columns(next_features, units)
            pending = np.ones(width)
        else:
            pending = units
        matrix = mean_matrix(features, next_features, discount)
        matrix = tables.times_rows(tables.times_columns(matrix, pending), pending)
        mean = pending * (features.T @ (targets / count))
        diagonal = (np.sqrt(ridge) * units) ** 2
        if sparse.issparse(matrix) and width > _WIDEST_DENSE_SOLVE:
            solution = _solve_sparse(matrix + sparse.diags_array(diagonal), mean)
        else:
            matrix = tables.dense(matrix)
            matrix[np.diag_indices(width)] += diagonal
            solution = _solve_dense(matrix, mean)
        theta = None if solution is None else solution * units
    if theta is None:
        raise InputError(
            "the system is singular: some feature is always 0 or a combination of the others, "
            f"or there are too few samples. Set ridge above {ridge:g}, or drop such features."
        )
    if not np.isfinite(theta).all():
        raise InputError("the solution is too large for a float. Rescale the rewards or features.")
    return theta


def _solve_dense(matrix: Matrix, right: Vector) -> Vector | None:
    # LAPACK takes the transpose without a copy.
    norm = lapack.dlange("1", matrix.T)
    factors, pivots, zero_pivot = lapack.dgetrf(matrix.T, overwrite_a=True)
    if zero_pivot or not lapack.dgecon(factors, norm)[0] > _SINGULAR:
        return None
    return np.asarray(lapack.dgetrs(factors, pivots, right, trans=1)[0])


def _solve_sparse(matrix: Table, right: Vector) -> Vector | None:
    try:
        factors = splu(matrix.tocsc())
    except RuntimeError:
        return None
    inverse = LinearOperator(matrix.shape, factors.solve, lambda v: factors.solve(v, "T"))
    condition = abs(matrix).sum(axis=0).max() * onenormest(inverse, t=1)
    return np.asarray(factors.solve(right)) if condition < 1 / _SINGULAR else None
