"""What counts as a feature in Personalizer's JSON.

The reader of its logs and the service's `rank` both go by this, so that a model trained on an
export knows the features that a client sends.
"""

from typing import Any

TEXT = "_text"
CONTEXT_WRAPPER, ACTION_WRAPPER = "FromUrl", "j"
"""The keys under which an export holds the objects that the client sent."""


def is_feature(key: str) -> bool:
    return key == TEXT or not key.startswith("_")


def public(value: Any, key: str = "") -> Any:
    """The value without its private keys, and with each `_text` as a list of words.

    >>> public([{"user": {"_id": 7, "_text": "red shoes"}}])
    [{'user': {'_text': ['red', 'shoes']}}]
    """
    if isinstance(value, dict):
        return {name: public(inner, name) for name, inner in value.items() if is_feature(name)}
    if isinstance(value, list):
        if key == TEXT and all(isinstance(item, str) for item in value):
            return " ".join(value).split()
        return [public(item) for item in value]
    return value.split() if key == TEXT and isinstance(value, str) else value


def identity(action_id: str) -> dict[str, Any]:
    """The features that Personalizer itself gave every action, and that an export has too."""
    return {"i": {"constant": 1, "id": action_id}}
