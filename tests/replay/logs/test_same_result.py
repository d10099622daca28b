"""The same events give the same result, whatever format they come in."""

import pytest

from benchmarks.format_logs import write
from replay import evaluate

POLICIES = ["random", "egreedy", "linucb:kappa=0.3,ridge=30"]


def figures(path, format):
    write(format, 4000, path)
    options = (
        {"pool": "pool", "context": ["[0-9]*"]} if format in ("parquet", "csv", "jsonl") else {}
    )
    results = evaluate(path, POLICIES, seed=3, **options).to_dict()["results"]
    return [(result["matched"], result["clicks"], result["ctr"]) for result in results]


@pytest.mark.parametrize("format", ["converted", "parquet", "csv", "jsonl", "dsjson"])
def test_like_r6(tmp_path, format):
    expected = figures(tmp_path / "r6", "r6b")
    assert all(matched > 50 for matched, _, _ in expected)
    assert figures(tmp_path / "other", format) == expected
