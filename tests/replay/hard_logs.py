"""Simulated logs on which a plain interval fails. Arms 0 and 1 are equally good in each."""

from dataclasses import replace

import numpy as np

from tests.replay.helpers import events_of, simulated


def returning(seed, users=400, keep_arm=True, uneven=0.0, count=10_000):
    """Users click at rates of their own, 10% on average. `uneven` is the σ of log activity."""
    random = np.random.default_rng(seed)
    activity = random.lognormal(0, uneven, users)
    who = random.choice(users, count, p=activity / activity.sum())
    shown = random.integers(2, size=users)[who] if keep_arm else random.integers(2, size=count)
    # A user who sees both arms also has a taste for one.
    rates = random.beta(1.5, 13.5, (users, 1)) * (1 + random.uniform(-0.5, 0.5, (users, 2)))
    hashes = random.integers(-(2**63), 2**63, users)
    clicks = random.random(count) < rates[who, shown]
    return events_of(shown, clicks, 2, np.full(count, 0.5), users=hashes[who])


def thinned(seed, ctr=0.01, kept=(0.1, 0.1), count=40_000):
    """Every click is kept, and a share of each arm's other events."""
    whole = simulated(count, [ctr, ctr], seed=seed)
    chance = np.where(whole.rewards > 0, 1.0, np.array(kept)[whole.shown])
    rows = np.random.default_rng([seed, 1]).random(count) < chance
    halves = np.full(rows.sum(), 0.5)
    return events_of(whole.shown[rows], whole.rewards[rows], 2, halves, weights=1 / chance[rows])


def surveyed(seed, count=10_000):
    """Uneven weights that have no bearing on the reward, at a 4% CTR."""
    weights = np.random.default_rng([seed, 1]).lognormal(0, 0.7, count)
    return simulated(count, [0.04, 0.04], [0.5, 0.5], seed, weights=weights)


def stochastic(seed, count=6_000):
    """The columns 0 and 1 are candidates that each earn 16%, by different mixes of three arms."""
    events = simulated(count, [0.2, 0.1, 0.1], [0.2, 0.3, 0.5], seed)
    mixes = {"0": np.array([0.6, 0.3, 0.1]), "1": np.array([0.6, 0.1, 0.3])}
    return replace(events, chances={name: mix[events.shown] for name, mix in mixes.items()})


def revenue(seed, sigma=1.5, count=10_000):
    """3% buy, for a log-normal amount whose mean is 1."""
    events = simulated(count, [0.03, 0.03], seed=seed)
    amounts = np.random.default_rng([seed, 1]).lognormal(-(sigma**2) / 2, sigma, count)
    return replace(events, rewards=events.rewards * amounts)
