"""Whether rows are independent, or a column names users who come back."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bandits.arrays import Keys, Offsets
from replay.diagnostics.assumptions import Assumption, failed
from replay.diagnostics.columns import Column
from replay.diagnostics.rows import Rows, sums
from replay.logs.reading import quoted

_WHO = {"user", "visitor", "customer", "member", "account", "client", "player", "person", "patient"}
_WHO |= {"session", "device", "cookie", "household", "subscriber", "anonymous", "distinct"}
_IDS = {"id", "key", "hash", "uuid", "guid", "no", "number", "pseudo", "email"}
_NAMES = {"uid", "email", "ip", *(who + end for who in _WHO for end in ("id", "key"))}
# What was shown has ids too. They go with the arm, and are no users.
_SHOWN = {"creative", "item", "product", "article", "ad", "variant", "sku", "template", "banner"}
_LEAST_USERS, _LEAST_RETURNS = 10, 10
_PLACEHOLDER = 0.3  # a value with this share of the rows, such as "anonymous", is a gap
_PLAINLY = 4.5  # standard errors
_STICKY = 0.15
_GLANCE = 4096  # rows
_INFLATED = 1.2  # times the variance: a 95% interval then holds under 93% of the time


class Stickiness(NamedTuple):
    share: float  # 0 if each row's arm is drawn afresh, and 1 if a user always keeps it
    errors: float


def stickiness(rows: Rows, users: Offsets) -> Stickiness:
    """If arms are drawn afresh, 1[a user's last arm is shown again] ÷ p has a mean of 1 at most."""
    order = _by_user(users)
    same_user = np.diff(users[order]) == 0
    return agreement(rows, order[:-1][same_user], order[1:][same_user])


def _by_user(users: Offsets) -> Offsets:
    """The rows, in their order within each user. NumPy sorts 16 bits in linear time."""
    is_narrow = users.min() >= 0 and users.max() < 1 << 16
    return np.argsort(users.astype(np.uint16) if is_narrow else users, kind="stable")


def _between_neighbours(rows: Rows, users: Offsets) -> Stickiness:
    """As `stickiness`, but from each row to one of the next user in order who comes back."""
    order = _by_user(users)
    order = order[np.bincount(users)[users[order]] > 1]
    _, starts, user, sizes = np.unique(users[order], True, True, True)
    after = (user + 1) % len(sizes)
    return agreement(rows, order, order[starts[after] + np.arange(len(order)) % sizes[after]])


def agreement(rows: Rows, first: Offsets, second: Offsets) -> Stickiness:
    odds = rows.own_odds[second]
    again = (rows.shown[first] == rows.shown[second]) * odds - 1
    total = float(again.sum())
    return Stickiness(total / max((odds - 1).sum(), 1e-9), total / math.sqrt(max(again @ again, 1)))


def check_users(rows: Rows, columns: Sequence[Column]) -> tuple[Assumption, Keys | None]:
    """With the users that were found, if any."""
    if rows.users is not None:
        return Assumption("independence", "held", "The intervals count users, not rows."), None
    found = [
        (_is_named_like_users(column), round(inflation, 6), doubt, users)
        for column, users in _ids(rows, columns)
        for inflation, doubt in _dependence(rows, column, users)
    ]
    if found:
        *_, doubt, users = max(found, key=lambda each: each[:2])
        return failed("independence", doubt), users
    if columns:
        text = "No column looks like users who come back and keep their arm or their taste."
        return Assumption("independence", "held", text), None
    text = "The log has no column by which to tell whether users come back."
    return Assumption("independence", "untestable", text), None


def _is_named_like_users(column: Column) -> bool:
    words = [word for word in column.words if word not in _IDS]
    is_who = bool(words) and words[-1] in _WHO
    # A device or a client is as often a kind as an individual.
    is_kind = column.words[-1:] in (["device"], ["client"])
    return (is_who and not is_kind) or "".join(column.words[-1:]) in _NAMES


def _ids(rows: Rows, columns: Sequence[Column]) -> Iterator[tuple[Column, Offsets]]:
    """Each column that could be an id, and its users. A row with a gap is a user of its own."""
    clicked = rows.rewards != 0
    for column in columns:
        if column.source == "choice" or column.rows is not None or column.is_time:
            continue
        is_named = _is_named_like_users(column)
        if not (is_named or _could_be_an_id(rows, column)):
            continue
        if column.texts is not None and len(column.texts) < _LEAST_USERS:
            continue
        values, sizes = np.unique(column.values, return_counts=True)
        real = (sizes < _PLACEHOLDER * len(rows)) & ~np.isnan(values)
        # What describes the arm, such as its price, has no more values than there are arms.
        least = _LEAST_USERS if is_named else max(2 * _LEAST_USERS, 2 * len(rows.arms))
        if np.sum(sizes[real] - 1) < _LEAST_RETURNS or real.sum() < least:
            continue
        users = np.searchsorted(values, column.values)
        known = real[users]
        # What only a click fills in, such as an order's id, is an outcome.
        if is_named or clicked.all() or known[~clicked].mean() > 0.2:
            yield column, np.where(known, users, len(values) + np.arange(len(rows)))


def _could_be_an_id(rows: Rows, column: Column) -> bool:
    """A fraction in the context can tell users apart too. An unused one may be the arm's score."""
    if not np.any(column.values[:256] % 1 > 0):
        return column.source == "context" or _SHOWN.isdisjoint(column.words)
    if column.source != "context":
        return False
    head = column.values[:_GLANCE]
    order = np.argsort(head)
    same = np.diff(head[order]) == 0
    return agreement(rows, order[:-1][same], order[1:][same]).errors > _PLAINLY


def _dependence(rows: Rows, column: Column, users: Offsets) -> Iterator[tuple[float, str]]:
    """If the users bear on a comparison: by what factor its variance is off, and the doubt."""
    is_named, kept = _is_named_like_users(column), stickiness(rows, users)
    is_sticky = kept.errors > _PLAINLY and kept.share > _STICKY
    if not (is_named or (is_sticky and _is_an_id(rows, column, users, kept))):
        return
    inflation, errors, cautious_errors = _inflation(rows, users)
    could_matter = is_named and max(inflation, _worst_inflation(rows, users)) > _INFLATED
    if is_sticky and (could_matter or (inflation > _INFLATED and errors > 3)):
        evidence = "keep their arm"
    elif inflation > _INFLATED and cautious_errors > 3:
        evidence = "keep their taste for an arm"
    elif inflation > _INFLATED and errors > _PLAINLY and _has_robots(rows, users):
        evidence = "can be very many, with one arm and like rewards, as a robot's are"
    else:
        return
    if inflation > _INFLATED and rows.share == 1:
        evidence += f", so the intervals should be about {math.sqrt(inflation):.1f} times as wide"
    yield (
        inflation,
        f"its rows are not independent: those with the same {quoted(column.name)} {evidence}; "
        f"pass --user {column.as_argument}",
    )


def _is_an_id(rows: Rows, column: Column, users: Offsets, kept: Stickiness) -> bool:
    """Where like values have like arms, it is a quantity, unless its name says otherwise."""
    is_key = "".join(column.words[-1:]).endswith(tuple(_IDS))
    return is_key or _between_neighbours(rows, users).share < kept.share / 3


def _has_robots(rows: Rows, users: Offsets) -> bool:
    """Whether the user who sways the estimates most keeps an arm, whatever the others do."""
    heaviest = np.abs(sums(users, rows.mass * rows.odds * rows.residuals)).argmax()
    own = np.flatnonzero(users == heaviest)
    return agreement(rows, own[:-1], own[1:]).errors > _PLAINLY


def _worst_inflation(rows: Rows, users: Offsets) -> float:
    """If each user's rewards were all alike. A sample holds only its share of the other visits."""
    return 1 + float(np.mean(np.bincount(users)[users] - 1)) / rows.share


def _inflation(rows: Rows, users: Offsets) -> tuple[float, float, float]:
    """The variance of a contrast between arms, by user over by row, and two z's for its excess.

    The first z takes its scale from the rows, and the second, which no few users can sway, from
    the users.
    """
    sides = np.argsort(np.argsort(-rows.by_arm(rows.mass), kind="stable")) % 2 * 2 - 1
    terms = sides[rows.shown] * rows.mass * rows.odds * rows.residuals
    terms /= max(np.abs(terms).max(), 1e-300)
    squares = sums(users, terms**2)
    excess = sums(users, terms) ** 2 - squares
    if not squares.any():
        return 1.0, 0.0, 0.0
    by_rows = 2 * (np.sum(squares**2) - np.sum(terms**4))
    errors = [excess.sum() / math.sqrt(max(each, 1e-12)) for each in (by_rows, np.sum(excess**2))]
    return 1 + excess.sum() / squares.sum(), errors[0], errors[1]
