"""The identity of an action: its id or tag, or else its features, but never its position."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from replay.logs.builder import Catalog, Features
from replay.logs.reading import BadRecord, Reading, quoted

NO_LABEL = "there is no label"


class Action(NamedTuple):
    id: str
    features: Features
    item: int


def action_of(tag: str | None, features: Features, catalog: Catalog) -> Action:
    if not tag and not features:
        raise BadRecord("an action has neither a tag nor features to be known by")
    id = tag or _described(features)
    return Action(id, features, catalog.item(id, features))


def pool_of(actions: Sequence[Action], catalog: Catalog, reading: Reading) -> tuple[int, list[int]]:
    """The pool, and the item of each action. Real logs give one tag to several actions."""
    ids, _, items = map(list, zip(*actions, strict=True))
    if len(set(ids)) < len(ids):
        counts, seen = Counter(ids), Counter[str]()
        for place, (id, features, _) in enumerate(actions):
            if counts[id] > 1:
                reading.warn(
                    f"Two actions of one event are both known as {quoted(id)}. "
                    "Such actions are kept apart, by their features.",
                    "repeated action",
                )
                name = f"{id}#{_digest(_described(features))}"
                seen[name] += 1
                name += f"#{seen[name]}" if seen[name] > 1 else ""
                items[place] = catalog.item(name, features)
    return catalog.pool(items), items


def _described(features: Features) -> str:
    words = (name if value == 1 else f"{name}:{value!r}" for name, value in features.items())
    text = " ".join(sorted(words))
    return text if len(text) <= 80 else f"{text[:60]}#{_digest(text)}"


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=6).hexdigest()
