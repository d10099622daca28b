"""A built-in policy, which runs its own compiled loop."""

from collections.abc import Sequence

import numpy as np

from bandits import CompiledPolicy, Limits
from bandits.arrays import Flags, Offsets, Vector
from bandits.batch import Replayed
from bandits.engine.slate_replay import Lessons
from bandits.engine.slates import Ranked, Slates
from replay.adapters.base import Adapter
from replay.events import Events


class CompiledAdapter(Adapter):
    policy: CompiledPolicy

    def __init__(self, policy: CompiledPolicy, frozen: bool = False) -> None:
        self.policy = policy
        self.learns = policy.settings.learns and not frozen

    def replay(
        self,
        events: Events,
        first_event: int,
        order: Offsets | None = None,
        teachable: Flags | None = None,
        predictions: Vector | None = None,
    ) -> Replayed:
        if not self.learns:
            teachable = np.zeros(len(events if order is None else order), np.bool_)
        names = events.feature_names, events.item_ids
        return self.policy.replay(events.batch, first_event, order, teachable, predictions, *names)

    def replay_rankings(self, events: Events, first_event: int, teachable: Flags) -> Ranked:
        batch, places = events.batch, events.places
        assert places is not None
        offers = batch.item_keys, batch.pool_starts, batch.pool_items
        slates = Slates(*offers, places.starts, places.positions, places.pools, places.shown)
        lessons = Lessons(places.lessons, teachable & self.learns, not places.pooled)
        names = events.feature_names, events.item_ids
        return self.policy.replay_rankings(batch, slates, lessons, first_event, *names)

    def warm_up(self, events: Events | None = None) -> None:
        """Load the kernels. Which loop replays depends on the events, but the others do not."""
        if self.learns:
            stand_in = CompiledPolicy(self.policy.settings, 0, Limits())
            stand_in.learn({"a": 1.0}, {"id": "a", "features": {"b": 1.0}}, 1.0)
        if events is not None:
            self.policy.load_replay(events.batch)

    def check_fits(self, arms: int, features: int, arm_features: int) -> None:
        grows = self.learns  # A frozen one takes in no arm and no feature.
        self.policy.check_fits(arms * grows, features * grows, arm_features)

    @property
    def warnings(self) -> Sequence[str]:
        return self.policy.warnings
