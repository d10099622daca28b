"""The lines of Vowpal Wabbit's text format: `labels [tag]|namespace features |...`."""

import itertools
import re
from typing import NamedTuple

from bandits.features import CONSTANT, MAX_MAGNITUDE
from replay.logs.reading import BadRecord, quoted
from replay.logs.sources.source import Source
from replay.logs.values import as_number, as_propensity

_COSTED = r"\d+:[-+.\deE]+"
_PROBABILITY = r":(0?\.\d+|1(\.0*)?|[\d.]+[eE]-\d+)"
_LABELLED = re.compile(rf"((\d+|{_COSTED})\s+)*{_COSTED}({_PROBABILITY})?(\s[^|]*)?\|")
_EVALUATED = re.compile(r"(\d+)\s+(\d+):[^\s|]+(\s+'?[^\s:|]+)?\s*\|")
_SHARED = re.compile(r"shared(\s[^|]*)?\|")
_LABEL = re.compile(r"[-+]?\d+:")


class Label(NamedTuple):
    action: str
    reward: float
    propensity: float | None


class Line(NamedTuple):
    label: Label | None
    words: list[str]  # what else stands before the first bar, without the tag
    tag: str | None
    features: str


def layout_of(source: Source) -> str | None:
    """Tell from the start of the file whether it is "single" or "multi" line, or neither."""
    if "|" not in source.head:
        return None
    events: list[list[bool]] = [[]]
    for line in map(str.strip, source.head.split("\n")):
        if _SHARED.match(line):
            return "multi"
        if not line:
            events.append([])
        elif "|" in line:
            events[-1].append(_LABELLED.match(line) is not None)
    if not any(map(any, events)):
        return None
    one_label = sum(sum(labels) == 1 and len(labels) > 1 for labels in events)
    return "multi" if one_label > sum(sum(labels) > 1 for labels in events) else "single"


def states_probabilities(source: Source) -> bool:
    labels = (line.partition("|")[0] for line in source.head.split("\n") if "|" in line)
    colons = {word.count(":") for label in labels for word in label.split()}
    return 2 in colons or 1 not in colons


def is_evaluated(source: Source) -> bool:
    """Whether labels start with a candidate's action, as for `--eval`, and not with the pool's."""
    labelled = [line for line in map(str.strip, source.head.split("\n")) if _LABELLED.match(line)]
    found = list(filter(None, map(_EVALUATED.match, labelled)))
    return len(found) == len(labelled) and any(each[1] == each[2] for each in found)


def split(line: str, stated: bool) -> Line:
    """`stated` says whether this log's labels have probabilities."""
    before, bar, features = line.partition("|")
    if not bar:
        raise BadRecord(f"expected a | before the features, found {quoted(line)}")
    words, tag = before.split(), None
    if words and (words[-1][0] == "'" or not (before[-1].isspace() or _LABEL.match(words[-1]))):
        tag = words.pop().removeprefix("'")
    # A line may give costs for several actions. The logged one has the probability.
    labels = [word for word in words if word.count(":") > 1] or [
        word for word in words if ":" in word
    ]
    if len(labels) > 1:
        raise BadRecord(f"expected one label with a probability, found {len(labels)} labels")
    if labels and labels[0].count(":") != 1 + stated:
        form = "action:cost:probability" if stated else "action:cost, as in the first lines"
        raise BadRecord(f"expected a label as {form}, found {quoted(labels[0])}")
    return Line(_label(*labels[0].split(":")) if labels else None, words, tag, features)


def _label(action: str, cost: str, probability: str | None = None) -> Label:
    reward = 0.0 - as_number(_number_or_text(cost), "cost")
    return Label(
        action, reward, None if probability is None else as_propensity(_number_or_text(probability))
    )


def _number_or_text(word: str) -> float | str:
    try:
        return word if "_" in word else float(word)
    except ValueError:
        return word


def features_in(text: str) -> dict[str, float]:
    """Name features as `flatten` names a nested context. Repeats add up, as in Vowpal Wabbit.

    >>> features_in(" new |user:2 age:0.5 city:paris")
    {'new': 1.0, 'user.age': 1.0, 'user.city=paris': 2.0}
    """
    features: dict[str, float] = {}
    for namespace in text.split("|"):
        words, prefix, scale = namespace.split(), "", 1.0
        if words and not namespace[0].isspace():
            name, _, stated = words.pop(0).partition(":")
            prefix = f"{name}."
            scale = as_number(_number_or_text(stated), "namespace's weight") if stated else 1.0
        places = itertools.count()  # which name the values that have no name
        for word in words:
            name, value = prefix + word, scale
            if ":" in word:
                name = f"{prefix}{next(places)}{word}" if word[0] == ":" else name
                name, value = _valued(name, scale)
            features[name] = features.get(name, 0.0) + value
    features.pop(CONSTANT, None)
    if ":" not in text:
        return features
    for name, value in features.items():
        if not abs(value) <= MAX_MAGNITUDE:
            as_number(value, f"feature {quoted(name)}")
    return {name: value for name, value in features.items() if value}


def _valued(word: str, scale: float) -> tuple[str, float]:
    name, _, stated = word.partition(":")
    value = _number_or_text(stated)
    return (f"{name}={value}", scale) if isinstance(value, str) else (name, scale * value)
