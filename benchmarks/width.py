"""The time of one choice, exact against SA, as dense features get more numerous."""

import time

import numpy as np

from bandits import Limits, create

WIDTHS = (136, 256, 512, 1024, 2048, 4096, 8192, 16_384)
ARMS = ["a", "b"]
LESSONS = 120  # an arm: more than τ′, so that SA's draws do not all sit in the cache


def seconds_per_choice(kind, width):
    """The median over fresh contexts, through the library's own `choose`."""
    random, policy = np.random.default_rng(0), create(kind, limits=Limits(memory_mb=8192))
    # An exact score costs the same however much was learned, and each lesson here takes long.
    for _ in range(LESSONS if kind == "flinucb-sa" else 3):
        for arm in ARMS:
            policy.learn(random.normal(size=width) / width**0.5, arm, random.random())
    times = []
    for x in random.normal(size=(25, width)) / width**0.5:
        start = time.perf_counter()
        policy.choose(x, ARMS)
        times.append(time.perf_counter() - start)
    return np.median(times)


def table():
    lines = [
        "| Dense features | `linucb`, ms | `flinucb-sa`, ms | Exact ÷ SA |",
        "|--:|--:|--:|--:|",
    ]
    for width in WIDTHS:
        exact, sampled = (seconds_per_choice(kind, width) for kind in ("linucb", "flinucb-sa"))
        cells = f"{exact * 1e3:.3f} | {sampled * 1e3:.3f} | {exact / sampled:.1f}"
        lines.append(f"| {width:,} | {cells} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
