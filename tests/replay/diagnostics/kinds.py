"""Kinds of simulated log, misleading and sound. In each, the candidates are equally good.

Each draw varies the size, the rates and the strength of the fault, so that weak faults are among
them. In a sound kind, `lead` is added to the click rate of arm a.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

A_AND_B = ("fixed:arm=a", "fixed:arm=b")
ARMS = np.array([*"abcdefghijklmnopqrstuvwxyz", *(f"z{n}" for n in range(74))])


class Case(NamedTuple):
    frame: pl.DataFrame
    options: dict
    policies: tuple = A_AND_B


class World:
    def __init__(self, seed, events=None, lead=0.0, plain=False):
        self.plain = plain  # the fault is a strong one
        self.random = random = np.random.default_rng(seed)
        self.size = int(random.choice([5_000, 10_000, 20_000]))
        self.size, self.lead = events or self.size, lead
        self.base = random.uniform(0.03, 0.1)
        self.grow(1)

    def grow(self, times):
        self.size *= times
        self.when = np.arange(self.size) / self.size

    def between(self, low, high):
        return low + 0.8 * (high - low) if self.plain else self.random.uniform(low, high)

    def flips(self, chance):
        return self.random.random(self.size) < chance

    def uniform(self, arms=2):
        return self.random.integers(arms, size=self.size)

    def two(self, chance_of_b):
        """The arms shown, and their true propensities."""
        arms = self.flips(chance_of_b).astype(int)
        return arms, np.where(arms, chance_of_b, 1 - chance_of_b)

    def many(self, chances):
        chances = chances / chances.sum(axis=1, keepdims=True)
        arms = (self.random.random((self.size, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        return arms, chances[np.arange(self.size), arms]

    def tilted(self, side):
        """Arm b is favoured on one side, where people also click more."""
        arms, chances = self.two(0.5 + self.between(0.03, 0.4) * (2 * side - 1))
        return arms, chances, self.base * (1 + self.between(0.5, 3) * side)

    def table(self, arms, rate, **columns):
        clicks = self.flips(rate + self.lead * (arms == 0)).astype(int)
        return pl.DataFrame({"arm": pl.Series(ARMS).gather(arms), "click": clicks, **columns})

    def users(self):
        """Each row's user, of uneven activity, and each user's own click rate."""
        count = int(self.size / self.between(3, 40))
        activity = self.random.lognormal(0, self.between(0, 1), count)
        who = self.random.choice(count, self.size, p=activity / activity.sum())
        shape = 3.2 - self.between(0.2, 3)
        return who, self.random.beta(shape, shape / self.base, count)[who]


def texts(prefix, numbers):
    return prefix + pl.Series(numbers).cast(pl.String)


def targeted(world):
    side = world.uniform()
    arms, _, rate = world.tilted(side)
    return Case(world.table(arms, rate, screen=texts("s", side)), {"context": "screen"})


def targeted_by_many(world):
    features = world.random.normal(size=(world.size, 20))
    score = features.sum(axis=1) / 20**0.5
    arms, _ = world.two(1 / (1 + np.exp(-world.between(0.1, 1) * score)))
    frame = world.table(arms, 2 * world.base / (1 + np.exp(-1.5 * score)))
    return Case(frame.hstack(pl.DataFrame(features)), {"context": "column_*"})


def targeted_by_two(world):
    first, second = world.uniform(), world.uniform()
    arms, _, rate = world.tilted(first ^ second)
    return Case(world.table(arms, rate, x=first, y=second), {"context": "x,y"})


def targeted_by_two_of_many(world):
    features = world.random.normal(size=(world.size, 12))
    arms, _, rate = world.tilted(features[:, 7] * features[:, 10] > 0)
    return Case(world.table(arms, rate).hstack(pl.DataFrame(features)), {"context": "column_*"})


def by_the_hour(world):
    seconds = 1_700_000_000 + world.when * 30 * 86_400
    arms, _, rate = world.tilted(seconds % 86_400 > 43_200)
    return Case(world.table(arms, rate, t=seconds), {})


def rule(world):
    side = world.uniform()
    frame = world.table(side, world.base * (1 + side), screen=texts("s", side))
    return Case(frame, {"context": "screen"})


def rule_with_propensities(world):
    side = world.flips(world.between(0.05, 0.5))
    arms, chances = world.two(np.where(side, 1.0, 0.5))
    frame = world.table(arms, world.base * (1 + 2 * side), vip=side, propensity=chances)
    return Case(frame, {"context": "vip"})


def ramp(world):
    arms, _, rate = world.tilted(world.when if world.between(0, 1) < 0.5 else world.when > 0.5)
    return Case(world.table(arms, rate), {})


def shuffled_ramp(world):
    arms, _, rate = world.tilted(world.when)
    day = pl.Series((world.when * 28).astype(np.int32) + 20_000).cast(pl.Date).cast(pl.String)
    return Case(world.table(arms, rate, served=day)[world.random.permutation(world.size)], {})


def changing_catalogue(world):
    count = int(world.random.integers(3, 30))
    chances = np.ones((world.size, count))
    chances[:, 0], chances[:, 1] = world.when > world.between(0.1, 0.6), world.when < 0.9
    return Case(world.table(world.many(chances)[0], world.base * (1 + 2 * world.when)), {})


def false_propensity(world):
    case = (targeted if world.between(0, 1) < 0.5 else ramp)(world)
    return case._replace(frame=case.frame.with_columns(propensity=0.5))


def known_name(world, name="action_probability"):
    arms, chances, rate = world.tilted(world.uniform())
    return Case(world.table(arms, rate, **{name: chances}), {})


def unknown_name(world):
    return known_name(world, "zq7")


def inverse_propensities(world):
    frame = unknown_name(world).frame
    return Case(frame.with_columns(zq7=1 / pl.col("zq7")), {})


def a_column_for_each_arm(world):
    side, tilt = world.uniform(), world.between(0.05, 0.25)
    chances = 1 / 3 + np.outer(2 * side - 1, [tilt, -tilt, 0])
    frame = world.table(world.many(chances)[0], world.base * (1 + 2 * side))
    return Case(frame.hstack(pl.DataFrame(chances)), {})


def returning_users(world, name="user_id"):
    who, rate = world.users()
    arms = world.uniform()[who]
    return Case(world.table(arms, rate, propensity=0.5, **{name: texts("u", who)}), {})


def unnamed_users(world):
    return returning_users(world, "k9")


def repeated_rows(world):
    frame = world.table(world.uniform(), world.base, event=np.arange(world.size))
    return Case(frame[np.repeat(np.arange(world.size // 3), 3)], {})


def repeated_rows_with_no_id(world):
    frame = world.table(world.uniform(), world.base, x=world.random.normal(size=world.size))
    return Case(frame[world.random.permutation(world.size) // 3], {"context": "x"})


def robot(world):
    arms, is_robot = world.uniform(), world.flips(world.between(0.005, 0.02))
    who = np.where(is_robot, 0, 1 + world.uniform(world.size))
    return Case(world.table(arms | is_robot, np.where(is_robot, 0.9, world.base), user=who), {})


def leaked_arm(world, share=1.0, prefix=""):
    """A click overwrites the arm that the visitor clicked last."""
    arms = world.uniform(3)
    frame = world.table(arms, world.base)
    leaked = frame["click"].to_numpy().astype(bool) & world.flips(share)
    last = texts(prefix, ARMS[np.where(leaked, arms, world.uniform(3))])
    return Case(frame.with_columns(last=last), {"context": "last"}, ("linucb", "random"))


def leaked_category(world):
    return leaked_arm(world, prefix="kind of ")


def faint_leak(world):
    return leaked_arm(world, world.between(0.3, 0.7), "kind of ")


def leaked_basket(world):
    arms = world.uniform(3)
    frame = world.table(arms, world.base)
    basket = pl.col("click") * (1 + arms) * world.random.lognormal(0, 0.3, world.size)
    return Case(frame.with_columns(basket=basket), {"context": "basket"}, ("linucb", "random"))


def leaked_choice(world):
    frame = leaked_arm(world).frame
    return Case(frame, {}, ("column:name=last", "fixed:arm=a"))


def thinned(world):
    world.grow(4)
    arms = world.uniform()
    frame = world.table(arms, world.base / 3)
    kept = np.where(arms, world.between(5, 10), world.between(5, 10))
    weights = np.where(frame["click"].to_numpy(), 1, kept)
    return Case(frame.with_columns(m=weights).filter(world.flips(1 / weights)), {})


def late_rewards(world):
    arms = world.uniform()
    delays = world.random.exponential(np.where(arms, world.between(0.03, 0.4), 0.002))
    return Case(world.table(arms, 2 * world.base * (world.when + delays < 1)), {})


def copy_of_a_learner(world):
    arms = world.uniform(5)
    frame = world.table(arms, world.base * (1 + 0.3 * arms))
    return Case(frame, {}, ("ucb:kappa=0.1", "ucb:kappa=0.101"))


def same_learner_twice(world):
    return copy_of_a_learner(world)._replace(policies=("egreedy", "egreedy:epsilon=0.1"))


def heavy_tails(world):
    amounts = world.random.lognormal(0, world.random.choice([1.5, 2.5]), world.size)
    frame = world.table(world.uniform(), 0.03)
    return Case(frame.with_columns(pl.col("click") * amounts), {})


def uniform(world):
    side, age = world.uniform(5), world.random.normal(size=world.size)
    rate = world.base * (1 + 0.2 * side + (age > 0))
    frame = world.table(world.uniform(), rate, screen=texts("s", side), x=age)
    return Case(frame, {"context": "screen,x"})


def real_taste(world):
    """As `leaked_arm`, but the visitor truly likes that arm."""
    arms, liked = world.uniform(3), world.uniform(3)
    frame = world.table(arms, world.base * (1 + (arms == liked)), liked=texts("", ARMS[liked]))
    return Case(frame, {"context": "liked"})


def many_arms(world):
    frame = world.table(world.uniform(100), world.base, city=texts("c", world.uniform(60)))
    return Case(frame, {"context": "city"})


def truly_targeted(world):
    side = world.uniform(40)
    arms, chances = world.two(world.random.uniform(0.05, 0.95, 40)[side])
    rate = world.base * (1 + side / 20)
    frame = world.table(arms, rate, city=texts("c", side), propensity=chances)
    return Case(frame, {"context": "city"})


def softmax(world):
    features = world.random.normal(size=(world.size, 4))
    arms, chances = world.many(np.exp(features @ world.random.normal(0, 0.7, (4, 6))))
    frame = world.table(arms, world.base * (1 + (features[:, 0] > 0)), propensity=chances)
    return Case(frame.hstack(pl.DataFrame(features)), {"context": "column_*"})


def truly_ramped(world):
    arms, chances = world.two(np.array([0.02, 0.1, 0.5, 0.9])[(world.when * 4).astype(int)])
    levels = world.random.uniform(0.5, 2, 4)[(world.when * 4).astype(int)]
    return Case(world.table(arms, world.base * levels, propensity=chances), {})


def seasonal(world):
    wave = np.sin(2 * np.pi * (world.between(1, 8) * world.when + world.between(0, 1)))
    return Case(world.table(world.uniform(), world.base * (1 + 0.5 * wave)), {})


def unused_columns(world):
    random, size, arms = world.random, world.size, world.uniform()
    who, rate = world.users()
    score = random.beta(world.between(1, 6), world.between(1, 6), size)
    frame = world.table(arms, rate * (0.5 + score) / 1.5)
    click = frame["click"].to_numpy()
    frame = frame.with_columns(
        score=score,
        rank=random.uniform(0.3, 0.7, size),
        request=np.arange(size),
        user_id=texts("u", who),
        campaign=texts("c", world.uniform(200)),
        revenue=click * random.lognormal(3, 1, size).round(2),
        dwell=1 + random.poisson(20 + 30 * click + 5 * arms),
        pages=1 + click,
        steps=np.where(click, 1, 1 + world.uniform(3)),
        order=texts("o", np.arange(size) // 50).set(pl.Series(click == 0), None),
        price=np.array([9.99, 14.99])[arms],
    )
    return Case(frame, {})


def named_users(world):
    who, rate = world.users()
    frame = world.table(world.uniform()[who], rate, id=who, plan=texts("p", who % 4))
    return Case(frame, {"user": "id", "context": "plan"})


def named_weights(world):
    world.grow(4)
    frame = world.table(world.uniform(), world.base / 3, plan=texts("p", world.uniform(4)))
    weights = np.where(frame["click"].to_numpy(), 1, np.where(world.when < 0.5, 4, 20))
    frame = frame.with_columns(m=weights).filter(world.flips(1 / weights))
    return Case(frame, {"weight": "m", "context": "plan"})


# With the check that should fail, where one should.
MISLEADING = {
    "Targeted by a segment, balanced in total": (targeted, "propensities"),
    "Targeted by a score of 20 features": (targeted_by_many, "propensities"),
    "Targeted by two features, each balanced alone": (targeted_by_two, "propensities"),
    "The same, among twelve features": (targeted_by_two_of_many, "propensities"),
    "A split that follows the hour, for 30 days": (by_the_hour, "propensities"),
    "A rule, with no propensities": (rule, "propensities"),
    "A rule for one segment, with true propensities": (rule_with_propensities, "overlap"),
    "A split that moved over time": (ramp, "propensities"),
    "The same, shuffled, with an unused date": (shuffled_ramp, "propensities"),
    "A catalogue that changed": (changing_catalogue, "propensities"),
    "A nominal propensity that is false": (false_propensity, "propensities"),
    "Propensities called `action_probability`": (known_name, None),
    "Propensities under an unknown name": (unknown_name, "propensities"),
    "The same, as their inverses": (inverse_propensities, "propensities"),
    "The same, in a column for each arm": (a_column_for_each_arm, "propensities"),
    "Users who keep their arm": (returning_users, "independence"),
    "The same, under an unknown name": (unnamed_users, "independence"),
    "Rows repeated by a join": (repeated_rows, "independence"),
    "The same, shuffled, with no id": (repeated_rows_with_no_id, "independence"),
    "A robot among the users": (robot, "independence"),
    "The last arm clicked, written after the click": (leaked_arm, "context"),
    "The same, as a category": (leaked_category, "context"),
    "The same, for only 30 to 70% of clicks": (faint_leak, "context"),
    "A basket's value, written after the click": (leaked_basket, "context"),
    "A candidate's choices written after the click": (leaked_choice, "context"),
    "Non-clicks thinned, with unused weights": (thinned, "sampling"),
    "One arm's rewards still on their way": (late_rewards, "outcomes"),
    "A learner against its copy": (same_learner_twice, None),
    "κ = 0.1 against 0.101": (copy_of_a_learner, None),
    "Heavy-tailed revenue": (heavy_tails, None),
}
SOUND = {
    "Uniform": uniform,
    "Uniform, with a feature that names a liked arm": real_taste,
    "Uniform over 100 arms": many_arms,
    "Targeted, with true propensities": truly_targeted,
    "A softmax, with true propensities": softmax,
    "Ramped, with true propensities": truly_ramped,
    "A click rate that swings by half": seasonal,
    "Unused scores, ids and outcomes": unused_columns,
    "Users who keep their arm, with `--user`": named_users,
    "Thinned, with `--weight`": named_weights,
}
