"""Compile the kernels for a wheel or an image, by running each kind of job once."""

import json
import tempfile
from pathlib import Path

import polars as pl

import armchair
import bandits
import replay
from replay.simulate import World

EVENTS = 6000
ROWS = [
    {"device": "pd"[n % 2], "age": n % 7 / 7, "arm": "abc"[n % 3], "click": int(n % 5 == 0)}
    for n in range(EVENTS)
]


def write_logs(folder: Path) -> None:
    World("r6a", EVENTS, 0).write(folder / "a.gz")
    World("r6b", EVENTS, 0).write(folder / "b.gz")
    texts = {
        "table.csv": [",".join(ROWS[0]), *(",".join(map(str, row.values())) for row in ROWS)],
        "single.vw": [f"{1 + n % 2}:{-(n % 3 == 0)}:0.5 | x:{n % 7}" for n in range(EVENTS)],
        "multi.vw": [
            f"shared |u x:{n % 7}\n0:{-(n % 3 == 0)}:0.5 |a {'ab'[n % 2]}\n|a {'ba'[n % 2]}\n"
            for n in range(EVENTS)
        ],
        "served.jsonl": [
            json.dumps(
                {"event_id": str(n), "context": {"age": row["age"]}, "arms": list("abc")}
                | {"arm": row["arm"], "probability": 0.2 + n % 3 / 10, "reward": row["click"]}
            )
            for n, row in enumerate(ROWS)
        ],
    }
    for name, lines in texts.items():
        (folder / name).write_text("\n".join(lines))
    pl.DataFrame(ROWS).write_parquet(folder / "table.parquet")


bandits.warm_up()
with tempfile.TemporaryDirectory() as scratch:
    write_logs(Path(scratch))
    for log in sorted(Path(scratch).iterdir()):
        context = ["device", "age"] if log.stem == "table" else []
        replay.evaluate(log, context=context, segments=True)
        if context:
            armchair.train(log, context=context)
    replay.evaluate(Path(scratch, "served.jsonl"), ["linucb"], estimator="dr", bootstrap=2)
