import os

import numpy as np
import pytest

from replay import cores, evaluate
from replay.simulate import World


@pytest.mark.parametrize(
    ("stated", "expected"),
    [(None, 8), ("max 100000\n", 8), ("50000 100000\n", 1), ("250000 100000\n", 3), ("90 1\n", 8)],
)
def test_a_container_s_quota_limits_the_cores(tmp_path, monkeypatch, stated, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(cores, "_QUOTA", tmp_path / "cpu.max")
    if stated:
        (tmp_path / "cpu.max").write_text(stated)
    assert cores.usable_cores() == expected


def test_a_spare_core_changes_no_match(tmp_path):
    batches = list(World("r6b", 150_000, 0, arms=20).batches())
    assert len(batches) > 6, "the reader would never wait, and so never assist"
    for threads in (1, 2):
        evaluate(batches, ["linucb"], threads=threads, trace=tmp_path / f"{threads}.csv")
    alone, assisted = (np.loadtxt(tmp_path / f"{n}.csv", str) for n in (1, 2))
    assert len(alone) > 5000 and np.array_equal(alone, assisted)
