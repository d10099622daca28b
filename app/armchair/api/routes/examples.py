"""Answers for the OpenAPI page. Their figures are made up."""

from typing import Any

_TIME = "2026-01-02T03:04:05Z"
_ID = "5f0c1e7a9b3d2c48"

POLICY = {
    "name": "home",
    "kind": "linucb",
    "kappa": 0.5,
    "spec": "linucb:kappa=0.5",
    "explore": 0.05,
    "reward_wait_seconds": 600,
    "default_reward": 0,
    "learning": True,
    "reward_rule": "first",
    "reward_range": [0, 1],
    "created": _TIME,
    "decisions": 1200,
    "rewards": 48,
    "learned": 1000,
    "inherited": 0,
    "outcomes": 1000,
    "version": 3,
    "ctr": 0.04,
    "runtime_ms": {"p50": 0.03, "p90": 0.04, "p99": 0.09},
    "memory_bytes": 40960,
    "warnings": [],
}
PERIOD = {
    "start": _TIME,
    "seconds": 60,
    "decisions": 50,
    "rewards": 2,
    "learned": 50,
    "outcomes": 50,
    "ctr": 0.04,
}
CHOICE = {
    "event_id": "visit-1",
    "arm": "a",
    "probability": 0.975,
    "scores": {"a": 0.4, "b": 0.3},
    "runtime_ms": 0.03,
    "policy": "home",
}
VERSION = {
    "version": 3,
    "time": _TIME,
    "cause": "request",
    "learned": 1000,
    "spec": "linucb:kappa=0.5",
    "bytes": 43_008,
}
CHALLENGER = {
    "policy": "other",
    "share": 0.1,
    "decide": False,
    "status": "running",
    "difference": 0.005,
    "ci95": [-0.01, 0.02],
    "events": 20_000,
    "incumbent": {"events": 18_000, "ctr": 0.04},
    "challenger": {"events": 2000, "ctr": 0.045},
    "started": _TIME,
    "ended": None,
}
CHANGE = {"time": _TIME, "kind": "settings", "text": "Changed explore from 0.05 to 0.02."}
ARM = {"arm": "a", "decisions": 900, "share": 0.75, "outcomes": 800, "ctr": 0.045}
LOG_LINE = (
    f'{{"event_id":"visit-1","time":"{_TIME}","context":{{"device":"phone"}},'
    '"arms":["a","b"],"arm":"a","probability":0.975,"reward":1.0,"policy":"home","version":3}\n'
)
LOG = {"id": _ID, "name": "day1.gz", "bytes": 48_211_904, "created": _TIME, "uploaded": True}
JOB_REQUEST = {"logs": [_ID], "policies": ["linucb:kappa=0.5"], "seed": 0}
JOB: dict[str, Any] = {
    "id": "9d41b6c07e25fa13",
    "status": "queued",
    "progress": 0,
    "request": JOB_REQUEST,
    "log_names": ["day1.gz"],
    "created": _TIME,
    "finished": None,
    "promotable": [],
    "error": None,
    "result": None,
}
DONE_JOB = JOB | {
    "status": "done",
    "progress": 1,
    "finished": _TIME,
    "promotable": ["linucb:kappa=0.5"],
    "result": {
        "log": {"format": "r6b", "events": 2_000_000, "skipped": 0, "ctr": 0.037},
        "results": [{"policy": "linucb:kappa=0.5", "ctr": 0.052, "ci95": [0.0501, 0.054]}],
        "warnings": [],
    },
}
MODEL_FILE = "(the bytes of a model file)"
