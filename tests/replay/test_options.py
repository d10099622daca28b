import os

import pytest

from replay import options


@pytest.mark.parametrize(
    ("stated", "expected"),
    [(None, 8), ("max 100000\n", 8), ("50000 100000\n", 1), ("250000 100000\n", 3), ("90 1\n", 8)],
)
def test_a_container_s_quota_limits_the_cores(tmp_path, monkeypatch, stated, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(options, "_QUOTA", tmp_path / "cpu.max")
    if stated:
        (tmp_path / "cpu.max").write_text(stated)
    assert options.usable_cores() == expected
