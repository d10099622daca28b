"""Explain any model file. A trained one holds its explanation; a learner is tried on visitors."""

import os
from collections import defaultdict

import numpy as np
from pydantic import ValidationError

from bandits import CompiledPolicy, InputError, load
from bandits.arrays import Matrix, Vector
from bandits.engine.vocabulary import Vocabulary
from replay.learn.matrix import Layout, Rows
from replay.training.describing import Description
from replay.training.explanation import ArmSummary, Explanation
from replay.wording import counted

_VISITORS, _MOST_FEATURES, _MOST_ARMS = 2000, 500, 50


def explain(model: CompiledPolicy | str | os.PathLike[str] | bytes) -> Explanation:
    """Who gets which arm, the features that matter, and each arm's share and reward.

    Args:
        model: a policy, or a model file as a path or as its bytes.
    """
    policy = model if isinstance(model, CompiledPolicy) else load(model)
    vocabulary, spec = policy.vocabulary, policy.settings.spec
    if vocabulary.explanation is not None:
        try:
            return Explanation(**vocabulary.explanation)
        except ValidationError:
            raise InputError("The model file's explanation is damaged. Train it again.") from None
    heading = f"{spec}, after {counted(policy.lessons, 'lesson')}."
    if vocabulary.arms:
        return _by_trial(policy, vocabulary, heading)
    if not policy.lessons or policy.settings.kind in ("random", "fixed"):
        return Explanation(model=spec, summary=f"{heading} It has learned nothing to explain.")
    return Explanation(
        model=spec,
        has_names=False,
        summary=f"{heading} This file has no names of arms or features, as files from earlier "
        "releases do not, so it cannot be explained. Write it again with `armchair train` or "
        "`armchair replay --save`, or let the policy learn more.",
    )


def _by_trial(policy: CompiledPolicy, vocabulary: Vocabulary, heading: str) -> Explanation:
    by_use = sorted(vocabulary.features, key=lambda name: -vocabulary.features[name][0])
    features, arms = sorted(by_use[:_MOST_FEATURES]), list(vocabulary.arms)[-_MOST_ARMS:]
    offered = [{"id": arm, "features": vocabulary.arm_features.get(arm, {})} for arm in arms]
    layout = Layout(tuple(features), (), tuple(arms), dense=True)

    def score(rows: Rows) -> Vector:
        # Numbering the events fixes their random draws, and leaves the policy as it was.
        decisions = (
            policy.decide(dict(zip(features, values, strict=True)), offered, event=event)
            for event, values in enumerate(rows.context.tolist())
        )
        return np.array([list(each.scores.values()) for each in decisions]).ravel()

    description = Description(layout, _offering(_visitors(vocabulary, features), len(arms)), score)
    rules, shares = description.rules(), description.shares
    totals = [vocabulary.arms[arm] for arm in arms]
    notes = [
        "The file holds no events, so the policy was tried on simulated visitors, whose features "
        "are independent and each as common as in its lessons. The arms of its latest "
        f"lessons ({len(arms)}) were all on offer, and the one with the best score was taken."
        " An arm's reward is the mean of its lessons."
    ]
    return Explanation(
        model=policy.settings.spec,
        summary=heading,
        rules=rules,
        agreement=sum(rule.share * rule.agreement for rule in rules),
        features=description.features(),
        arms=[
            ArmSummary(
                arm=arms[arm], share=shares[arm], reward=totals[arm][1] / max(totals[arm][0], 1)
            )
            for arm in np.argsort(-shares, kind="stable")
        ],
        notes=notes,
    )


def _visitors(vocabulary: Vocabulary, features: list[str]) -> Matrix:
    random, visitors = np.random.default_rng(0), np.zeros((_VISITORS, len(features)))
    # The values of one text feature share a draw, so that a visitor has only one of them.
    draws: defaultdict[str, Vector] = defaultdict(lambda: random.random(_VISITORS))
    for column, name in enumerate(features):
        count, total, squares, low, high = vocabulary.features[name]
        count, group = max(count, 1.0), name.partition("=")[0]
        mean, share = total / count, count / max(vocabulary.sampled, 1)
        values = random.normal(mean, max(squares / count - mean**2, 0.0) ** 0.5, _VISITORS)
        visitors[:, column] = (draws[group] < share) * values.clip(low, high)
        draws[group] = (draws[group] - share) % 1
    return visitors


def _offering(visitors: Matrix, arms: int) -> Rows:
    """Events that each offer every arm."""
    items, order = np.arange(arms, dtype=np.int32), np.arange(len(visitors))
    first, ones = np.zeros(len(order), np.int32), np.ones(len(order))
    pools = np.array([0, arms]), items, first
    return Rows(
        visitors,
        items,
        np.zeros((arms, 0)),
        *pools,
        first,
        ones,
        ones,
        ones,
        ones,
        order,
        ones,
        order,
    )
