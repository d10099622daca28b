"""What the policies earn: `auto` against a tuned grid and on hard cases.

python -m benchmarks.quality auto|hard
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from bandits import create
from benchmarks import problems, public_sets
from replay import evaluate

SEEDS = range(5)
GRID = [f"linucb:kappa={kappa},ridge={ridge}" for kappa in (0.1, 0.5, 1) for ridge in (1, 30, 300)]


def mean_rewards(logs, specs):
    runs = [evaluate(log, specs, seed).results for seed, log in enumerate(logs)]
    return dict(
        zip(specs, np.mean([[row.ctr for row in run] for run in runs], axis=0), strict=True)
    )


def vowpal_wabbit(log):
    """Its own replay of its default exploration, with the interaction that a context needs."""
    import vowpalwabbit

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.vw")
        with path.open("w") as file:
            for events in log:
                file.writelines(_multi_lines(events))
        model = vowpalwabbit.Workspace(f"-d {path} --explore_eval --cb_explore_adf -q ua --quiet")
        reward = -model.get_sum_loss() / model.get_weighted_examples()
        model.finish()
    return reward


def _multi_lines(events):
    arms = [f"|a {id}\n" for id in events.item_ids]
    for event, shown in enumerate(events.shown):
        pairs = zip(*events.contexts.row(event), strict=True)
        user = " ".join(f"f{events.feature_names[at]}:{value}" for at, value in pairs if value)
        label = f"0:{-events.rewards[event]}:{1 / len(arms)} "
        yield f"shared |u one {user}\n{''.join(arms[:shown])}{label}{''.join(arms[shown:])}\n"


def auto():
    print("| Log | Random | Vowpal Wabbit | `linucb` | Best of the grid | `auto` | Of the best |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, make in problems.PROBLEMS.items():
        means = mean_rewards(map(make, SEEDS), ["random", "auto", *GRID])
        peer = np.mean([vowpal_wabbit(make(seed)) for seed in SEEDS])
        best = max(means[spec] for spec in GRID)
        figures = means["random"], peer, means["linucb:kappa=1,ridge=1"], best, means["auto"]
        cells = " | ".join(f"{figure:#.3g}" for figure in figures)
        print(f"| {name} | {cells} | {means['auto'] / best:.0%} |", flush=True)


def abandons(spec, seed):
    """Whether the best arm got under a tenth of the second half of the policy's choices."""
    [events] = problems.close_arms(seed)
    chosen = events.shown[create(spec, seed).replay(events.batch).matched]
    return np.mean(chosen[len(chosen) // 2 :] == 2) < 0.1


def shuffled(name, seed):
    random, (features, classes) = np.random.default_rng(seed), public_sets.load(name)
    rows = random.permutation(len(classes))
    return public_sets.uniform_log(features[rows], classes[rows], random)


def hard():
    for spec in ("auto", "thompson"):
        lost = sum(abandons(spec, seed) for seed in range(1000))
        print(f"`{spec}` abandons the best arm in {lost} of 1,000 runs.")
    print("| Log | Random | Vowpal Wabbit | `linucb` | Best of the grid | `auto` |")
    print("|---|--:|--:|--:|--:|--:|")
    articles = problems.short_lived
    for name, make in {
        "Middle of a range, simulated": problems.middle_aged,
        "Shuttle": partial(shuffled, "Shuttle"),
        "Articles: features tell their appeal": articles,
        "Articles: features tell who likes them": partial(articles, appeal=0.0, taste=0.5),
        "Articles: features tell nothing": partial(articles, appeal=0.0, own=0.5),
    }.items():
        means = mean_rewards(map(make, SEEDS), ["random", "auto", *GRID])
        best = max(means[spec] for spec in GRID)
        figures = means["random"], means["linucb:kappa=1,ridge=1"], best, means["auto"]
        cells = [f"{figure:#.3g}" for figure in figures]
        peer = ""  # The text for Vowpal Wabbit has one pool, and no arm features.
        if not name.startswith("Articles"):
            peer = f"{np.mean([vowpal_wabbit(make(seed)) for seed in SEEDS]):#.3g}"
        print(f"| {name} | {cells[0]} | {peer} | {' | '.join(cells[1:])} |", flush=True)


if __name__ == "__main__":
    {"auto": auto, "hard": hard}[sys.argv[1]]()
