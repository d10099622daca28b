"""Whole replays on wide features: exact LinUCB, fLinUCB-SA and Vowpal Wabbit.

Users are of a few kinds, which like different arms and which their features give away. Each
learner runs in a process of its own, and is scored by the true chance of a click on its choices.
"""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bandits import InputError, create
from bandits.batch import Batch, Sparse
from bandits.features import key_of
from benchmarks.commands import run
from benchmarks.compare import VW_FLAGS
from benchmarks.peer_environments import python_of

ARMS, KINDS, WORDS, BLOCK = 4, 8, 50, 100
LIKED, OTHERWISE = 0.5, 0.1  # chances of a click
SETTINGS = "kappa=0.3,ridge=1"
TICKS = 10_000  # Values are multiples of 1/TICKS, so that text holds them exactly.
VW_SCRIPT = """import sys, time, vowpalwabbit
start = time.process_time()
vowpalwabbit.Workspace(sys.argv[1]).finish()
print(time.process_time() - start)"""


class Case(NamedTuple):
    width: int
    dense: bool
    events: int


CASES = [
    *(Case(width, True, 2000) for width in (1024, 4096, 16_384)),
    *(Case(width, False, 20_000) for width in (512, 2048)),
    Case(100_000, False, 40_000),
]


class Block(NamedTuple):
    columns: np.ndarray  # by event and entry, as are the values
    values: np.ndarray
    chances: np.ndarray  # by event and arm
    shown: np.ndarray
    clicks: np.ndarray


def blocks(case: Case, seed: int = 0) -> Iterator[Block]:
    """Every context has a length of about 1, half of which is its kind's and half noise."""
    random = np.random.default_rng(seed)
    centres = random.normal(size=(KINDS, case.width))
    for _ in range(case.events // BLOCK):
        kinds, shown = random.integers(KINDS, size=BLOCK), random.integers(ARMS, size=BLOCK)
        if case.dense:
            columns = np.tile(np.arange(case.width), (BLOCK, 1))
            values = (centres[kinds] + random.normal(size=columns.shape)) / (2 * case.width) ** 0.5
        else:
            columns = np.array([_words(random, kind, case.width) for kind in kinds])
            values = np.full(columns.shape, WORDS**-0.5)
        chances = np.where(kinds[:, None] % ARMS == np.arange(ARMS), LIKED, OTHERWISE)
        clicks = random.random(BLOCK) < chances[np.arange(BLOCK), shown]
        yield Block(columns, np.round(values * TICKS) / TICKS, chances, shown, clicks)


def _words(random, kind, width):
    """Half are from the 50 that are typical of the kind, and half from all the rest."""
    typical = kind * WORDS + random.choice(WORDS, WORDS // 2, replace=False)
    others = random.choice(width - KINDS * WORDS, WORDS // 2, replace=False)
    return np.concatenate([typical, KINDS * WORDS + others])


def batch_of(block: Block, keys: np.ndarray) -> Batch:
    starts = block.columns.shape[1] * np.arange(BLOCK + 1)
    contexts = Sparse(starts, block.columns.astype(np.int32).ravel(), block.values.ravel())
    pool = np.array([0, ARMS]), np.arange(ARMS, dtype=np.int32), np.zeros(BLOCK, np.int32)
    shown, rewards = block.shown.astype(np.int32), block.clicks.astype(np.float64)
    return Batch(keys, contexts, keys[:ARMS], Sparse.empty(ARMS), *pool, shown, rewards)


def replay(case: Case, kind: str) -> dict[str, float]:
    """The CTR, and the CPU time without making the log or loading kernels. Empty if refused."""
    keys = np.array([key_of(str(column)) for column in range(case.width)])
    create(kind).replay(batch_of(next(blocks(Case(ARMS, True, BLOCK))), keys))
    policy, seconds, chances = create(f"{kind}:{SETTINGS}"), 0.0, []
    for number, block in enumerate(blocks(case)):
        batch, start = batch_of(block, keys), time.process_time()
        try:
            matched = policy.replay(batch, number * BLOCK).matched
        except InputError:
            return {}
        seconds += time.process_time() - start
        chances.extend(block.chances[matched, block.shown[matched]])
    return {"ctr": float(np.mean(chances)), "seconds": seconds}


def write_vw(case: Case, path: Path) -> None:
    names = np.array([f" {column:05}:" for column in range(case.width)], "S7")
    numbers = np.array([f"{tick / TICKS:07.4f}" for tick in range(-TICKS, TICKS + 1)], "S7")
    with path.open("wb") as file:
        for block in blocks(case):
            ticks = np.round(block.values * TICKS).astype(int) + TICKS
            texts = np.stack([names[block.columns], numbers[ticks]], axis=-1)
            for text, shown, click in zip(texts, block.shown, block.clicks, strict=True):
                label = f"0:{-int(click)}:{1 / ARMS} "
                arms = "".join(f"{label * int(arm == shown)}|a {arm}\n" for arm in range(ARMS))
                file.write(b"shared |u" + text.tobytes() + f"\n{arms}\n".encode())


def vw_ctr(case: Case, predictions: Path) -> float:
    lines = predictions.read_text().split()
    pairs = [sorted(pair.split(":") for pair in line.split(",")) for line in lines]
    shares = np.array(pairs, float)[:, :, 1]
    chances = np.concatenate([block.chances for block in blocks(case)])
    return float((shares * chances).sum(axis=1).mean())


def _child(*arguments):
    """Apart from this process, since a child's peak memory starts from its parent's."""
    return run("-m", "benchmarks.wide_replay", "--child", *arguments)


def row(number: int, vw_python: Path | str) -> str:
    case, found = CASES[number], []
    for kind in ("linucb", "flinucb-sa"):
        done = _child(kind, number)
        found.append((json.loads(done.output), done.megabytes))
    with tempfile.TemporaryDirectory() as folder:
        _child("write", number, f"{folder}/log")
        flags = f"-d {folder}/log {VW_FLAGS} -b 22 --cache_file {folder}/cache"
        run("-c", VW_SCRIPT, f"{flags} -p {folder}/predictions", python=vw_python)
        done = run("-c", VW_SCRIPT, flags, python=vw_python)
        ctr = float(_child("score", number, f"{folder}/predictions").output)
        found.append(({"ctr": ctr, "seconds": float(done.output)}, done.megabytes))
    cells = (
        f"{each['ctr']:.3f} | {each['seconds']:.2f} | {megabytes:.0f}" if each else "refused | |"
        for each, megabytes in found
    )
    features = f"{case.width:,} {'dense' if case.dense else 'sparse'}"
    return f"| {features} | {case.events:,} | {' | '.join(cells)} |"


def main() -> None:
    if sys.argv[1:2] == ["--child"]:
        job, case, paths = sys.argv[2], CASES[int(sys.argv[3])], map(Path, sys.argv[4:])
        jobs = {"write": write_vw, "score": vw_ctr}
        print(json.dumps(jobs[job](case, *paths) if job in jobs else replay(case, job)))
        return
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, help="which to run, from 0; by default all")
    parser.add_argument("--vw-python", help="an interpreter that has vowpalwabbit already")
    arguments = parser.parse_args()
    vw_python = arguments.vw_python or python_of("vowpalwabbit")
    if vw_python is None:
        sys.exit("Vowpal Wabbit did not install.")
    print("| Features | Events | Exact: CTR | s | MB | SA: CTR | s | MB | VW: CTR | s | MB |")
    print("|---|" + "--:|" * 10)
    for number in arguments.rows or range(len(CASES)):
        print(row(number, vw_python), flush=True)


if __name__ == "__main__":
    main()
