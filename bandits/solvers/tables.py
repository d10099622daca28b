"""What the solvers do with a checked matrix, whether it is dense or sparse."""

import numpy as np
from scipy import sparse

from bandits.arrays import Flags, Matrix, Vector
from bandits.solvers.checks import Table
from bandits.solvers.rows import DENSE, Rows


def as_rows(table: Table) -> Rows:
    """The table as kernels take it, without a copy of its values."""
    count, width = table.shape
    if sparse.issparse(table):
        starts = table.indptr[:-1].astype(np.int64)
        sizes = np.diff(table.indptr).astype(np.int32)
        return Rows(starts, sizes, starts, table.indices.astype(np.int32, copy=False), table.data)
    starts = np.arange(count, dtype=np.int64) * width
    sizes, column_starts = np.full(count, width, np.int32), np.full(count, DENSE, np.int64)
    return Rows(starts, sizes, column_starts, np.empty(0, np.int32), table.ravel())


def dense(table: Table) -> Matrix:
    return np.asarray(table.toarray() if sparse.issparse(table) else table)


def column_peaks(table: Table) -> Vector:
    """The largest magnitude in each column."""
    return np.ravel(np.maximum(dense(table.max(axis=0)), -dense(table.min(axis=0))))


def column_presence(table: Table) -> Vector:
    """The share of the rows that store an entry in each column."""
    count, width = table.shape
    if sparse.issparse(table):
        return np.asarray(np.bincount(table.indices, minlength=width) / count)
    return np.ones(width)


def largest_norm(table: Table) -> float:
    """Φmax: the length of the longest row."""
    if sparse.issparse(table):
        return float(np.sqrt(table.power(2).sum(axis=1).max()))
    return float(np.sqrt(np.einsum("ij,ij->i", table, table).max()))


def reciprocal(sizes: Vector) -> Vector:
    """The factors that make these sizes 1. A size of 0 gets the factor 1."""
    return 1 / np.where(sizes > 0, sizes, 1.0)


def times_columns(table: Table, factors: Vector) -> Table:
    if sparse.issparse(table):
        values = table.data * factors[table.indices]
        return sparse.csr_array((values, table.indices, table.indptr), table.shape)
    return table * factors


def times_rows(table: Table, factors: Vector | Flags) -> Table:
    if sparse.issparse(table):
        values = table.data * np.repeat(factors, np.diff(table.indptr))
        return sparse.csr_array((values, table.indices, table.indptr), table.shape)
    return table * factors[:, None]


def stack(tables: list[Table]) -> Table:
    """One under another."""
    if any(map(sparse.issparse, tables)):
        return sparse.vstack([sparse.csr_array(table) for table in tables], format="csr")
    return np.concatenate(tables)
