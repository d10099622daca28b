import numpy as np


def path_batch(seed=0, size=2000, width=6):
    """Correlated steps of one path, with a constant feature and rewards that depend on them."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(size + 1, width))
    for t in range(size):
        x[t + 1] = 0.6 * x[t] + 0.8 * x[t + 1]
    x[:, 0] = 1
    return x[:-1], x[:-1] @ np.linspace(1, 2, width) + random.normal(size=size), x[1:]


def solved_directly(x, y, after, discount=0.9, ridge=0.0):
    matrix = sum(
        np.outer(row, row - discount * successor) for row, successor in zip(x, after, strict=True)
    )
    return np.linalg.solve(matrix / len(x) + ridge * np.eye(x.shape[1]), x.T @ y / len(x))


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)
