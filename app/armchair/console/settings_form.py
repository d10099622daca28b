"""A live policy's settings as a form, and back."""

from typing import Any

from armchair.console.pages import Fields
from armchair.service.shapes import PolicyState, Serving
from bandits.engine.compiled import TUNABLE_KEYS
from bandits.errors import InputError


def tunable(policy: PolicyState) -> list[str]:
    """The keys of its kind that can change while it keeps its model."""
    return [key for key in policy.model_extra or () if key in TUNABLE_KEYS]


def fields_of(policy: PolicyState) -> Fields:
    low, high = policy.reward_range or (None, None)
    keys = ("explore", "reward_wait_seconds", "default_reward", *tunable(policy))
    values = {key: getattr(policy, key) for key in keys}
    values |= {"rewards": policy.reward_rule, "low": low, "high": high}
    return Fields({key: [_text(value)] for key, value in values.items()})


def changes_in(fields: Fields, policy: PolicyState) -> tuple[Serving, dict[str, Any]]:
    """The arguments of `Policies.adjust`. A blank default reward or range removes it."""
    stated = fields.filled("explore", "reward_wait_seconds", "rewards")
    stated["default_reward"] = fields.one("default_reward").strip() or None
    stated["reward_range"] = list(fields.filled("low", "high").values()) or None
    if len(stated["reward_range"] or ()) == 1:
        raise InputError("Give both the least and the greatest reward, or neither.")
    now = fields_of(policy)
    keys = {
        key: text if key == "arm" else _number(text)
        for key, text in fields.filled(*tunable(policy)).items()
        if text != now.one(key)
    }
    return Serving.model_validate(stated, strict=False), keys


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text  # The policy's own settings say what is wrong with it.
