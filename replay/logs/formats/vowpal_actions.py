"""The identity of an action: its id or tag, or else its features, or else its number."""

import hashlib
from collections import Counter
from collections.abc import Sequence

from bandits.features import Arm
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.values import Features, as_id

NO_LABEL = "there is no label"


def action_of(tag: str | None, features: Features, id_feature: str | None) -> Arm:
    """With nothing to be known by, its id is empty."""
    if id_feature is None:
        return Arm(tag or _described(features), features)
    if id_feature in features:
        return Arm(as_id(features[id_feature]), features)
    for name in features:
        if name.startswith(f"{id_feature}="):
            return Arm(name[len(id_feature) + 1 :], features)
    raise BadRecord(
        f"an action has no feature {quoted(id_feature)} (--arm-id), only {quoted(list(features))}"
    )


def kept_apart(actions: Sequence[Arm], reading: Reading) -> list[Arm]:
    """The pool. Real logs give one tag to several actions, and to some not even a feature."""
    if "" in actions:
        actions = [action or Arm(str(number)) for number, action in enumerate(actions, 1)]
    pool = list(actions)
    if len(set(pool)) < len(pool):
        counts, seen = Counter(pool), Counter[str]()
        for place, action in enumerate(actions):
            if counts[action] > 1:
                reading.warn(
                    f"Two actions of one event are both known as {quoted(action)}. "
                    "Such actions are kept apart, by their features.",
                    "repeated action",
                )
                name = f"{action}#{_digest(_described(action.features))}"
                seen[name] += 1
                name += f"#{seen[name]}" if seen[name] > 1 else ""
                pool[place] = Arm(name, action.features)
    return pool


def _described(features: Features) -> str:
    words = (name if value == 1 else f"{name}:{value!r}" for name, value in features.items())
    text = " ".join(sorted(words))
    return text if len(text) <= 80 else f"{text[:60]}#{_digest(text)}"


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=6).hexdigest()
