"""The identity of an action: its id or tag, or else its features, or else its number."""

import hashlib
from collections import Counter
from collections.abc import Sequence

from bandits.features import Arm
from replay.logs.reading import BadRecord, Reading, quoted
from replay.logs.values import Features, as_id

NO_LABEL = "there is no label"
_LACKING = "\0"


def action_of(tag: str | None, features: Features, id_feature: str | None) -> Arm:
    """With nothing to be known by, its id is empty."""
    if id_feature is None:
        return Arm(tag or _described(features), features)
    if id_feature in features:
        return Arm(as_id(features[id_feature]), features)
    for name in features:
        if name.startswith(f"{id_feature}="):
            return Arm(name[len(id_feature) + 1 :], features)
    return Arm(_LACKING, features)


def kept_apart(actions: Sequence[Arm], reading: Reading) -> list[Arm]:
    """The pool. Real logs give one tag to several actions, and to some not even a feature."""
    if _LACKING in actions:
        # A feature that is 0 is left out, so one action among numbered ones may lack its id.
        others = [action for action in actions if action != _LACKING]
        lacking = actions[actions.index(Arm(_LACKING))]
        if len(others) != len(actions) - 1 or not all(map(str.isdigit, others)) or "0" in others:
            raise BadRecord(
                f"an action lacks --arm-id; it has {quoted(' '.join(lacking.features))}"
            )
        actions = [Arm("0", lacking.features) if each is lacking else each for each in actions]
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
