"""How often `train`'s interval holds its file's true value, and how often noise passes for a gain.

python -m benchmarks.training_coverage [LOGS] [EVENTS]

The logs are simulated: four arms, five features, and clicks of 3 to 10%. In half of them the
context is noise. In half of each kind the logger is uniform, and in the others it favours one arm,
which depends on a feature.
"""

import sys
from dataclasses import replace

import numpy as np
from scipy.special import expit

from armchair import train
from benchmarks.problems import logged

ARMS, WIDTH, FRESH = 4, 5, 4000


def trial(seed, events, is_noise, is_skewed):
    """Whether the interval held, personalised, confirmed a gain; and the share of it reached."""
    random = np.random.default_rng(seed)
    weights, levels = random.normal(0, 1.5, (WIDTH + 1, ARMS)), random.normal(size=ARMS)
    levels *= random.random() < 0.5  # Arms that are all alike tempt a learner most.

    def truth(users):
        terms = np.column_stack([users, users[:, 0] * users[:, 1]])
        return 0.03 + 0.07 * expit(levels + terms @ weights * (not is_noise))

    users = random.normal(size=(events, WIDTH))
    clicks = random.random((events, ARMS)) < truth(users)
    [log] = logged(random, users, clicks)
    if is_skewed:
        favourites = (users[:, 0] > 0).astype(np.int32)
        shown = np.where(random.random(events) < 0.6, favourites, log.shown)
        chances = 0.4 / ARMS + 0.6 * (shown == favourites)
        rewards = clicks[np.arange(events), shown] * 1.0
        log = replace(log, shown=shown, rewards=rewards, propensities=chances)
    result = train([log], threads=1)

    [fresh] = logged(random, users := random.normal(size=(FRESH, WIDTH)), np.zeros((FRESH, ARMS)))
    rates = truth(users)
    value = result.policy.replay(fresh.batch, predictions=rates.ravel()).expected.mean()
    single, best = rates.mean(axis=0).max(), rates.max(axis=1).mean()
    return (
        result.ci95[0] <= value <= result.ci95[1],
        result.model != "single_arm",
        result.outcome == "gain",
        np.nan if is_noise else (value - single) / (best - single),
    )


if __name__ == "__main__":
    logs = int(sys.argv[1]) if sys.argv[1:] else 200
    events = int(sys.argv[2]) if sys.argv[2:] else 20_000
    print("| Context | Logger | Logs | Held | Personalised | Confirmed | Gain reached |")
    for kind in range(4):
        is_noise, is_skewed = divmod(kind, 2)
        found = [trial(seed, events, is_noise, is_skewed) for seed in range(kind, logs, 4)]
        held, personalised, confirmed, gain = np.sum(found, axis=0)
        print(
            f"| {['Matters', 'Noise'][is_noise]} | {['Uniform', 'Skewed'][is_skewed]} | "
            f"{len(found)} | {held:.0f} | {personalised:.0f} | {confirmed:.0f} | "
            f"{'' if is_noise else f'{gain / len(found):.0%}'} |",
            flush=True,
        )
