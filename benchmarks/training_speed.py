"""`armchair train` on a million simulated rows, against plain LightGBM on the same folds.

python -m benchmarks.training_speed [ROWS]

Both use one thread, and are compared by CPU time. LightGBM has its default settings, and the arm
as a categorical feature. The command also reads the Parquet file and checks the log.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import lightgbm
import numpy as np
import polars as pl

ARMS, WIDTH = 10, 20
FITTED = (0.6, 0.8, 1.0)  # the shares of the log that choose, are scored, and are shipped


def simulated(rows):
    """The rates are not linear, so that trees are chosen and all three fits are made."""
    random = np.random.default_rng(0)
    users, shown = random.normal(size=(rows, WIDTH)), random.integers(ARMS, size=rows)
    own, next_one = users[np.arange(rows), shown], users[np.arange(rows), shown + 1]
    logits = -3 + 0.6 * np.abs(own) + 0.5 * (own * next_one > 0) + 0.3 * users[:, -1]
    return users, shown, random.random(rows) < 1 / (1 + np.exp(-logits))


def write(path, rows):
    users, shown, clicks = simulated(rows)
    table = pl.DataFrame(users, [f"f{column}" for column in range(WIDTH)])
    table.with_columns(arm=shown, reward=clicks * 1).write_parquet(path)


def plain_seconds(rows):
    users, shown, clicks = simulated(rows)
    table, began = np.column_stack([shown, users]), time.process_time()
    for end in (int(share * rows) for share in FITTED):
        data = lightgbm.Dataset(table[:end], clicks[:end], categorical_feature=[0])
        lightgbm.train({"objective": "binary", "num_threads": 1, "verbosity": -1}, data)
    return time.process_time() - began


def main(rows, folder):
    # A child's peak memory starts from its parent's, so this process holds no data until later.
    log = folder / "log.parquet"
    writing = f"from benchmarks.training_speed import write; write({str(log)!r}, {rows})"
    subprocess.run([sys.executable, "-c", writing], check=True)
    options = ["--context", "f*", "--threads", "1", "-o", folder / "model"]
    with subprocess.Popen([sys.executable, "-m", "armchair", "train", log, *options]) as command:
        usage = os.wait4(command.pid, 0)[2]
    seconds, plain = usage.ru_utime + usage.ru_stime, plain_seconds(rows)
    print(f"\ntrain: {seconds:.1f} s of CPU, and {usage.ru_maxrss / 1024:,.0f} MB at its peak")
    print(f"LightGBM: {plain:.1f} s of CPU. The ratio is {seconds / plain:.2f}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000, Path(name))
