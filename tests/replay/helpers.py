"""Small logs with known truth, built straight as events."""

import numpy as np

from bandits.batch import Sparse
from replay.events import Events
from replay.slices import cut


def events_of(shown, rewards, arms, propensities=None, groups=None, **more):
    """Arms are "0", "1", ... and all are always on offer. A group is the feature "group=N"."""
    count = len(shown)
    contexts, names = Sparse.empty(count), []
    if groups is not None:
        contexts = Sparse(np.arange(count + 1), np.asarray(groups, np.int32), np.ones(count))
        names = [f"group={group}" for group in range(max(groups) + 1)]
    fields = {
        "feature_names": names,
        "contexts": contexts,
        "item_ids": [str(arm) for arm in range(arms)],
        "item_features": Sparse.empty(arms),
        "pool_starts": np.array([0, arms]),
        "pool_items": np.arange(arms, dtype=np.int32),
        "pools": np.zeros(count, np.int32),
        "shown": np.asarray(shown, np.int32),
        "rewards": np.asarray(rewards, float),
        "propensities": None if propensities is None else np.asarray(propensities, float),
    }
    return Events(**fields | more)


def simulated(count, ctr, logging=None, seed=0, **more):
    """`ctr` and `logging` have a row for each group of users, and a column for each arm."""
    random = np.random.default_rng(seed)
    ctr = np.atleast_2d(ctr)
    chances = np.broadcast_to(np.ones(ctr.shape) if logging is None else logging, ctr.shape)
    chances = chances / chances.sum(axis=1, keepdims=True)
    groups = random.integers(len(ctr), size=count)
    shown = (random.random((count, 1)) > chances.cumsum(axis=1)[groups, :-1]).sum(axis=1)
    rewards = random.random(count) < ctr[groups, shown]
    propensities = None if logging is None else chances[groups, shown]
    return events_of(shown, rewards, ctr.shape[1], propensities, groups, **more)


def in_blocks(events, size):
    return [cut(events, at, min(at + size, len(events))) for at in range(0, len(events), size)]


def timeless(value):
    """A result's JSON without its runtimes."""
    if isinstance(value, dict):
        return {key: timeless(each) for key, each in value.items() if key != "seconds"}
    return [timeless(each) for each in value] if isinstance(value, list) else value


def write_csv(path, events):
    groups = events.contexts.features.tolist()
    chances = np.full(len(events), 1 / len(events.item_ids))
    chances = chances if events.propensities is None else events.propensities
    rows = zip(
        groups, events.shown.tolist(), events.rewards.tolist(), chances.tolist(), strict=True
    )
    lines = [f"g{group},{arm},{reward:g},{chance!r}\n" for group, arm, reward, chance in rows]
    path.write_text("group,arm,reward,propensity\n" + "".join(lines))
    return path


def wilson(share, count, z=1.959963984540054):
    centre, scale = share + z**2 / (2 * count), 1 + z**2 / count
    reach = z * np.sqrt(share * (1 - share) / count + z**2 / (4 * count**2))
    return (centre - reach) / scale, (centre + reach) / scale
