"""The one implementation of the built-in policies, for replay, the library and the service."""

import os
import threading
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Self, TypeVar, cast

import numpy as np

from bandits.arrays import Flags, Offsets, Vector
from bandits.batch import Batch, Replayed
from bandits.engine import archive, loops, ranker, slate_replay
from bandits.engine.known import KnownFeatures
from bandits.engine.learner import Learner, wrapped
from bandits.engine.rejection import Contest
from bandits.engine.single import Single, encode
from bandits.engine.slates import Ranked, Slates
from bandits.engine.vocabulary import Vocabulary
from bandits.errors import InputError
from bandits.features import ArmLike, Context, checked_number
from bandits.files import replacing
from bandits.limits import Limits
from bandits.models.base import Model
from bandits.models.frozen import Frozen
from bandits.policies.settings import Settings
from bandits.policies.trained import NOT_FROM_A_SPEC, Trained
from bandits.policy import Decision, Ranking
from bandits.spec import parse

A = TypeVar("A", bound=ArmLike)

TUNABLE_KEYS = ("kappa", "epsilon", "scale", "gamma", "arm")
"""The keys that can change without making what was learned wrong."""

_ONLY_EVENT = np.zeros(1, np.int64)
_MADE_UP_ARMS = [{"id": name, "features": {name: 1.0}} for name in "abc"]


class CompiledPolicy:
    """A built-in policy. Make one with `create` or `load`. Threads may share it."""

    def __init__(self, settings: Settings, seed: int, limits: Limits) -> None:
        self.settings, self.seed, self.limits = settings, seed, limits
        self._learner = Learner(settings, seed, limits)
        self._lock = threading.Lock()

    @classmethod
    def from_bytes(
        cls, data: bytes, limits: Limits | None = None, name: str = "The model file"
    ) -> Self:
        """The policy that `to_bytes` gave. `name` is for errors."""
        learner = archive.read(data, limits, name)
        policy = cls(learner.settings, learner.seed, learner.limits)
        policy._learner = learner
        return policy

    @classmethod
    def frozen(
        cls, settings: Trained, model: Frozen, vocabulary: Vocabulary, lessons: int, seed: int
    ) -> Self:
        """The policy that serves a model which was fitted to so many events."""
        policy = cls(settings, seed, Limits())
        learner = policy._learner
        learner.model, learner.vocabulary, learner.lessons = cast(Model, model), vocabulary, lessons
        return policy

    def __repr__(self) -> str:
        return f"<{self.settings.spec} after {self.lessons:,} lessons>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_bytes, (self.to_bytes(),)

    @property
    def lessons(self) -> int:
        return self._learner.lessons

    @property
    def warnings(self) -> list[str]:
        return list(self._learner.warnings.values())

    @property
    def vocabulary(self) -> Vocabulary:
        """A copy of the names that the policy keeps. One from an old file has none."""
        with self._lock:
            return self._learner.vocabulary.model_copy(deep=True)

    @property
    def attention(self) -> list[float]:
        """The share of the top place's reward that an arm earns at each place of a ranking."""
        return [float(share) for share in self._learner.attention.shares]

    @property
    def is_busy(self) -> bool:
        """Whether a call would now have to wait for another thread's."""
        return self._lock.locked()

    @property
    def nbytes(self) -> int:
        """The memory that holds what the policy has learned."""
        return sum(array.nbytes for array in archive.arrays_of(self._learner.model).values())

    def choose(self, context: Context, arms: Sequence[A]) -> A:
        """One of `arms`. Each is an id, or {"id": …, "features": …}."""
        return arms[self.decide(context, arms).position]

    def scores(self, context: Context, arms: Sequence[ArmLike]) -> dict[str, float]:
        """Each arm's score, by id."""
        return self.decide(context, arms).scores

    def decide(
        self,
        context: Context,
        arms: Sequence[ArmLike],
        explore: float = 0.0,
        event: int | None = None,
    ) -> Decision:
        """A choice, with every arm's score and probability.

        `explore` is a share of choices to spread evenly over the arms. `event` keys the random
        draws; by default it is the number of choices so far.
        """
        explore = self._with_own(explore)
        batch, _, ids = self._encode(context, arms)
        learner, scores, chances = self._learner, np.empty(len(ids)), np.empty(len(ids))
        with self._lock:
            if event is None:
                event, learner.choices = learner.choices, learner.choices + 1
            arguments = learner.strategy, learner.model, batch, wrapped(event), explore
            place = learner.call(loops.decide, *arguments, learner.lessons, scores, chances)
        by_id, probabilities = dict(zip(ids, scores.tolist(), strict=True)), chances.tolist()
        decision = Decision(place, ids[place], probabilities[place], by_id, explore)
        decision.probabilities = probabilities
        return decision

    def learn(self, context: Context, arm: ArmLike, reward: float) -> None:
        """Take in a reward. A shared or hybrid model needs the arm's features here too."""
        reward = _checked_reward(reward)
        batch, names, ids = self._encode(context, [_described(arm)], reward)
        with self._lock:
            self._teach(batch, names, ids)

    def rank(
        self,
        context: Context,
        arms: Sequence[ArmLike],
        count: int,
        explore: float = 0.0,
        event: int | None = None,
        excluded: ranker.Excluded | None = None,
    ) -> Ranking:
        """The best `count` arms, top first, with their exact chances.

        `explore` is a share of rankings to draw uniformly, and `event` is as for `decide`.
        `excluded` lists, for each place, the ids that it must not show.

        >>> create("fixed:arm=c>a").rank({}, ["a", "b", "c"], 2).arms
        ['c', 'a']
        """
        explore, single = self._with_own(explore), self._encode(context, arms)
        learner, layout = self._learner, ranker.layout(single, count, excluded)
        with self._lock:
            if event is None:
                event, learner.choices = learner.choices, learner.choices + 1
            return ranker.rank(learner, single, *layout, event, explore)

    def rank_as(
        self,
        other: Ranking,
        context: Context,
        arms: Sequence[ArmLike],
        explore: float = 0.0,
        event: int = 0,
        excluded: ranker.Excluded | None = None,
    ) -> Ranking:
        """Another policy's ranking of the same arms, with the chances that this one gives it."""
        explore, single = self._with_own(explore), self._encode(context, arms)
        if single.ids != tuple(other.scores):
            raise InputError("arms: expected those that the other ranking was drawn from.")
        slates, is_exact = ranker.layout(single, len(other.places), excluded)
        slates.shown[:] = other.places
        with self._lock:
            return ranker.rank(self._learner, single, slates, is_exact, event, explore, False)

    def learn_ranking(
        self, context: Context, arms: Sequence[ArmLike], rewards: Sequence[float | None]
    ) -> None:
        """Take in the reward of each arm that was shown, top first. Each but None is a lesson."""
        if isinstance(arms, (list, tuple)):
            arms = list(map(_described, arms))
        batch, names, ids = self._encode(context, arms)
        if not isinstance(rewards, (list, tuple, np.ndarray)) or len(rewards) != len(ids):
            raise InputError(f"rewards: expected a list with one for each of the {len(ids)} arms.")
        known = [None if reward is None else _checked_reward(reward) for reward in rewards]
        with self._lock:
            for lesson in ranker.lessons_of(self._learner, batch, known):
                self._teach(lesson, names, ids)

    def replay(
        self,
        batch: Batch,
        first_event: int = 0,
        order: Offsets | None = None,
        teachable: Flags | None = None,
        predictions: Vector | None = None,
        names: Sequence[str] = (),
        ids: Sequence[str] = (),
    ) -> Replayed:
        """Choose at each step, and learn where the choice is the logged arm (Li et al., 2011).

        Step s looks at event `order[s]`, may be learned if `teachable[s]`, and keys its draws on
        `first_event + s`. `predictions`, one for each arm of each event, are averaged over the
        policy's choice into `expected`. `names` are the features' and `ids` the items', for
        warnings and explanations.
        """
        order = np.arange(len(batch.shown)) if order is None else order
        steps, learns = len(order), self.settings.learns
        teachable = np.full(steps, learns) if teachable is None or not learns else teachable
        learner, largest_pool = self._learner, np.diff(batch.pool_starts).max(initial=0)
        lazy = learner.strategy.chooser.only_best and predictions is None
        run = loops.Run(
            wrapped(first_event),
            self.settings.own_exploration,
            order,
            teachable,
            np.empty(0) if predictions is None else predictions,
            np.empty(0, np.int64) if predictions is None else loops.offer_starts(batch),
            np.empty(largest_pool),
            np.empty(largest_pool),
            Contest.create(len(batch.item_keys), largest_pool, lazy),
        )
        expected = np.zeros(0 if predictions is None else steps)
        out = Replayed(np.zeros(steps), np.zeros(steps, np.bool_), expected)

        def loop(model: Model, *at: int) -> tuple[int, int]:
            screen = learner.screen(batch)
            return loops.replay(learner.strategy, model, screen, batch, run, out, *at)

        with self._lock:
            first = learner.lessons + 1
            learner.drive(batch, order, loop)
            learner.check_scale(batch.contexts, order[out.matched], names)
            if len(ids) and learner.lessons >= first:
                taught = order[out.matched & teachable]
                learner.vocabulary.note_all(batch, taught, first, names, ids)
        return out

    def replay_rankings(
        self,
        batch: Batch,
        slates: Slates,
        lessons: slate_replay.Lessons,
        first_event: int = 0,
        names: Sequence[str] = (),
        ids: Sequence[str] = (),
    ) -> Ranked:
        """As `replay`, with a ranking for each event. Each place that matches may be a lesson."""
        if not self.settings.learns:
            lessons = lessons._replace(teachable=np.zeros_like(lessons.teachable))
        with self._lock:
            return slate_replay.replay(
                self._learner, batch, slates, lessons, first_event, names, ids
            )

    def load_replay(self, batch: Batch) -> None:
        """Compile or load the loop that will replay such events. Nothing is chosen or learned."""
        self.replay(batch, order=np.empty(0, np.int64))

    def assist(self) -> bool:
        """Always False: a replay runs on one thread, so another can be of no use to it."""
        return False

    def predict_then_learn(self, batch: Batch) -> Vector:
        """Act as a reward model: predict for every arm of an event, then learn the logged one."""
        starts = loops.offer_starts(batch)
        out = np.empty(starts[-1])
        with self._lock:
            self._learner.drive(
                batch,
                np.arange(len(batch.shown)),
                lambda model, *at: loops.predict_then_learn(model, batch, starts, out, *at),
            )
        return out

    def check_fits(self, arms: int, features: int, arm_features: int) -> None:
        """Refuse early a log with this many distinct arms and features, if it cannot fit."""
        self._learner.check_fits(arms, features, arm_features)

    def known_features(self) -> KnownFeatures:
        with self._lock:
            return KnownFeatures(self._learner.model)

    def warn(self, topic: str, text: str) -> None:
        """Add to `warnings`, once for a topic. It is saved with the model."""
        with self._lock:
            self._learner.warnings.setdefault(topic, text)

    def retuned(self, settings: Settings) -> Self:
        """A copy that has learned the same, and differs in keys that only bear on choosing."""
        ours = self.settings.model_dump()
        for key, value in settings.model_dump().items():
            if value != ours.get(key) and key not in TUNABLE_KEYS:
                raise InputError(
                    f"{key}: what was learned depends on it, so it cannot change. "
                    "Create a new policy."
                )
        copy = self.from_bytes(self.to_bytes())
        copy._learner.settings = settings
        return self.from_bytes(copy.to_bytes())  # Reading builds the rule from the settings.

    def warm_up(self) -> None:
        """Compile or load the kernels that serving needs, so that no request waits for them."""
        rehearse(self.settings)

    def to_bytes(self) -> bytes:
        """The policy as a model file, which `load` reads."""
        with self._lock:
            return archive.write(self._learner)

    def save(self, path: str | os.PathLike[str]) -> None:
        with replacing(path) as partial:
            partial.write_bytes(self.to_bytes())

    def _with_own(self, explore: float) -> float:
        if not 0.0 <= explore <= 1.0:
            raise InputError(f"explore: expected a share from 0 to 1, found {explore}.")
        own = self.settings.own_exploration
        return own + float(explore) * (1.0 - own)

    def _teach(self, batch: Batch, names: Sequence[str], ids: Sequence[str]) -> None:
        self._learner.learn(batch, 0)
        self._learner.check_scale(batch.contexts, _ONLY_EVENT, names)
        if self.settings.learns:
            self._learner.vocabulary.note(batch, 0, self.lessons, names, ids)

    def _encode(
        self, context: Context, arms: Sequence[ArmLike], reward: float | None = None
    ) -> Single:
        reads, needs = self.settings.reads_arm_features, self.settings.needs_arm_features
        return encode(context, arms, reads, reward, needs)


def _checked_reward(reward: float) -> float:
    if not isinstance(reward, (float, int, Real, np.bool_)):
        raise InputError(f"reward: expected a number, found {repr(reward)[:40]}.")
    return checked_number(reward, "reward")


def _described(arm: ArmLike) -> ArmLike:
    if isinstance(arm, Mapping) and arm.get("features") is None:
        return {**arm, "features": {}}
    return arm


def create(spec: str | Settings, seed: int = 0, limits: Limits | None = None) -> CompiledPolicy:
    """A policy that has learned nothing, from a spec such as "linucb:kappa=0.5"."""
    settings = parse(spec) if isinstance(spec, str) else spec
    if isinstance(settings, Trained):
        raise InputError(f"kind: {NOT_FROM_A_SPEC}")
    return CompiledPolicy(settings, int(seed), limits or Limits())


def rehearse(settings: Settings, replay: bool = False) -> None:
    """Run each kernel on a spare policy, whose tight limits make it grow, forget and simplify."""
    if settings.lessons_to_halve:
        settings = settings.model_copy(update={"half_life": 1.0})
    policy = CompiledPolicy(settings, 0, Limits(arms=2, features=200, memory_mb=0.2, forget=True))
    for lesson, width in enumerate([1, 1, 1, 200, 200]):
        context = {f"{lesson}.{place}": 1.0 for place in range(width)}
        policy.learn(context, _MADE_UP_ARMS[lesson % 3], 1.0)
        policy.decide(context, _MADE_UP_ARMS)
        if replay:
            policy.load_replay(encode({}, _MADE_UP_ARMS, True, 1.0).batch)
    for value in (1.0, 0.5) if replay else ():  # for each kind of screen
        batch = encode(dict.fromkeys(context, value), _MADE_UP_ARMS, True, 1.0).batch
        CompiledPolicy(settings, 0, Limits()).load_replay(batch)
    policy.rank(context, _MADE_UP_ARMS, 2)
    policy.learn_ranking(context, _MADE_UP_ARMS[:2], [1.0, 0.0])
