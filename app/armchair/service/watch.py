"""Signs that a live policy is learning the wrong thing. Warnings are by topic."""

import re
import time
from collections import Counter
from collections.abc import Iterable
from typing import Any

from sqlalchemy import Connection

from armchair.service.shapes import Serving
from armchair.store import clock, events, lessons
from bandits.engine.compiled import CompiledPolicy

REWARDS_KEPT = 100

_RECENT = 1000
_ENOUGH_REWARDS = 20
_FEW_REWARDS = 5
_FAR = 25
_REQUESTS_IN_A_SAMPLE = 20
_FEW_REQUESTS = 5
_SECONDS_BETWEEN_SAMPLES = 2
_ENOUGH_LESSONS = 200
_NAMES_AN_EVENT = re.compile(r'The event "(.*)"(?= got a reward of size)')


def missing_rewards(
    connection: Connection, policy_id: int, name: str, serving: Serving
) -> dict[str, str]:
    """A warning, if the store suggests that some outcomes are never reported."""
    ended = clock.now() - int(serving.reward_wait_seconds * clock.SECOND)
    rewarded = [came for _, came in events.latest(connection, policy_id, ended, _RECENT)]
    count, missing = len(rewarded), rewarded.count(False)
    if serving.default_reward is not None:
        # With a default reward, silence is how a client says "no click". Only total silence is odd.
        if count < 100 or missing < count:
            return {}
        return {
            "missing": f"All of the last {count:,} events expired with no outcome, and took the "
            "default reward. Check that the client reports rewards within reward_wait_seconds."
        }
    if count >= 10 and missing > count / 2:
        sign = (
            f"{missing:,} of the last {count:,} events expired with no outcome, and were not "
            "learned."
        )
    elif not (
        sign := _only_clicked_places(connection, policy_id) or _only_clicks(connection, policy_id)
    ):
        return {}
    return {
        "missing": f"{sign} If the client reports only clicks, every arm looks perfect and the CTR "
        "shown is false. Report every outcome, or set default_reward to 0: "
        f'PATCH /v1/policies/{name} {{"default_reward": 0}}'
    }


def _only_clicks(connection: Connection, policy_id: int) -> str:
    """The sign that shows long before a wait ends: hardly a 0, while events go unanswered."""
    latest = lessons.latest_outcomes(connection, policy_id, REWARDS_KEPT)
    clicks = [outcome for _, outcome in latest if outcome]
    if len(clicks) < max(_ENOUGH_REWARDS, 0.95 * len(latest)) or min(clicks) < 0 < max(clicks):
        return ""
    # Events since the last one that was answered may simply be too young.
    rewarded = [came for _, came in events.latest(connection, policy_id, max(latest)[0], _RECENT)]
    missing = rewarded.count(False)
    # Amounts and ratings may rightly never be 0, but a reward that never varies teaches nothing.
    if missing < max(_FEW_REWARDS, len(rewarded) * (0.1 if len(set(clicks)) == 1 else 0.5)):
        return ""
    return (
        f"{len(clicks)} of the last {len(latest)} rewards were not 0, while {missing:,} of "
        f"{len(rewarded):,} events got none."
    )


def less_erased_ids(connection: Connection, warnings: dict[str, str]) -> dict[str, str]:
    """A warning stays with the model, but the id that it names must go with its event."""

    def worded(named: re.Match[str]) -> str:
        return named[0] if events.find(connection, [named[1]]) else "An event that is now gone"

    return {topic: _NAMES_AN_EVENT.sub(worded, text) for topic, text in warnings.items()}


def _only_clicked_places(connection: Connection, policy_id: int) -> str:
    """The same sign within rankings: those that were answered at all lack most places."""
    if not events.any_ranking(connection, policy_id):
        return ""
    rankings = events.latest_rankings(connection, policy_id, _RECENT)
    rewards = [reward for places in rankings for reward in places.outcomes]
    missing, clicks = rewards.count(None), sum(map(bool, rewards))
    reported = len(rewards) - missing
    if clicks < max(_ENOUGH_REWARDS, 0.95 * reported) or missing < 0.25 * len(rewards):
        return ""
    return (
        f"{clicks:,} of the last {reported:,} rewards were not 0, while {missing:,} other arms of "
        "the same rankings got none."
    )


class RewardWatch:
    """Notices a reward that dwarfs the latest ones that were not 0."""

    def __init__(self, earlier: Iterable[float] = ()) -> None:
        self._sizes: dict[str | int, float] = dict(enumerate(map(abs, earlier)))

    def see(self, event_id: str, reward: float) -> str | None:
        sizes = self._sizes
        if not reward or sizes.get(event_id) == abs(reward):  # A sum is judged at each part.
            return None
        sizes[event_id] = abs(reward)
        if len(sizes) > REWARDS_KEPT:
            del sizes[next(iter(sizes))]
        if len(sizes) < _FEW_REWARDS:
            return None
        # The first few could not be judged when they came.
        suspect = max(sizes, key=sizes.__getitem__) if len(sizes) == _FEW_REWARDS else event_id
        usual = sorted(sizes.values())[int(0.9 * (len(sizes) - 1))]
        if isinstance(suspect, int) or sizes[suspect] <= _FAR * usual:
            return None
        return (
            f'The event "{suspect}" got a reward of size {sizes[suspect]:,g}, where others '
            f"reach about {usual:,g}. One such reward can decide which arm is shown for a long "
            "time. If it is a mistake, roll back to a version from before it, and set "
            "reward_range. If it is real, cap rewards in the client, or report their logarithm."
        )


class FeatureWatch:
    """Notices, in samples of requests, names that the model has never learned from."""

    def __init__(self, model: CompiledPolicy, inherited: int) -> None:
        self.warnings: dict[str, str] = {}
        self._model = model
        self._known = model.known_features()
        # A model soon meets a wrong name, but what it inherited under the right one stays unused.
        self._as_installed_until = 2 * inherited if model.lessons == inherited else 0
        self._can_judge = inherited > 0 or model.lessons >= _ENOUGH_LESSONS
        self._sent, self._unknown = Counter[str](), Counter[str]()
        self._requests = 0
        self._next_sample = 0.0

    def see(self, context: Any) -> None:
        if not self._requests:
            if time.monotonic() < self._next_sample:
                return
            self._begin_sample()
        if not self._can_judge:
            return
        fields: dict[str, bool] = {}
        for name, known in self._known.of(context).items():
            field = name.partition("=")[0]
            fields[field] = known or fields.get(field, False)
        self._sent.update(fields.keys())
        self._unknown.update(field for field, known in fields.items() if not known)
        self._requests = (self._requests + 1) % _REQUESTS_IN_A_SAMPLE
        self._judge()

    def _begin_sample(self) -> None:
        self._sent.clear()
        self._unknown.clear()
        model = self._model
        self._can_judge = self._can_judge or model.lessons >= _ENOUGH_LESSONS
        if self._can_judge and model.settings.learns and model.lessons >= self._as_installed_until:
            self._known = model.known_features()

    def _judge(self) -> None:
        strangers = sorted(
            field for field, n in self._unknown.items() if _FEW_REQUESTS <= n == self._sent[field]
        )
        if strangers:
            listed = ", ".join(f'"{field[:60]}"' for field in strangers[:5])
            more = f" and {len(strangers) - 5:,} more" if strangers[5:] else ""
            self.warnings = {
                "unseen": f"Requests hold features that the model had never seen: {listed}{more}. "
                "What it learned before says nothing about them. If it was trained on a log, send "
                "the names and values that the log has. Leave out ids that never repeat."
            }
        if not self._requests:
            self._next_sample = time.monotonic() + _SECONDS_BETWEEN_SAMPLES
            self.warnings = self.warnings if strangers else {}
