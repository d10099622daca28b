"""A trial: a challenger's time on a share of a policy's traffic.

Its terms are in the policy's row. An event carries the trial's id until it has been counted.
"""

import itertools
import secrets
from typing import Literal, NamedTuple, Self

from sqlalchemy import Connection, delete, func, insert, select, update

from armchair.store import clock
from armchair.store.schema import events, policies, trial_sums

Status = Literal["running", "better", "worse"]


class Trial(NamedTuple):
    id: int
    challenger_id: int
    challenger: str
    share: float
    decide: bool
    started: int
    ended: int | None = None
    mixed: bool = False
    """Whether its counts span several of the incumbent's models."""

    @classmethod
    def new(cls, challenger_id: int, challenger: str, share: float, decide: bool) -> Self:
        return cls(secrets.randbits(47), challenger_id, challenger, share, decide, clock.now())

    def afresh(self) -> Self:
        return self.new(self.challenger_id, self.challenger, self.share, self.decide)


class Settled(NamedTuple):
    """An event whose wait has ended."""

    event_id: str
    user_id: str | None
    outcome: float | None
    """None if it was never shown, or never reported."""


def begin(connection: Connection, policy_id: int, trial: Trial) -> None:
    """In place of any earlier one. This and `save` and `remove` need `policies.hold`."""
    remove(connection, policy_id)
    row = {"policy_id": policy_id, "trial_id": trial.id, "sums": b""}
    connection.execute(insert(trial_sums), row)
    save(connection, policy_id, trial)


def save(connection: Connection, policy_id: int, trial: Trial | None) -> None:
    its = update(policies).where(policies.c.id == policy_id)
    connection.execute(its.values(trial=trial._asdict() if trial else None))


def remove(connection: Connection, policy_id: int) -> None:
    connection.execute(delete(trial_sums).where(trial_sums.c.policy_id == policy_id))
    save(connection, policy_id, None)


def sums(connection: Connection, trial_id: int, lock: bool = False) -> bytes | None:
    """None if the trial has been removed."""
    query = select(trial_sums.c.sums).where(trial_sums.c.trial_id == trial_id)
    stored: bytes | None = connection.scalar(query.with_for_update() if lock else query)
    return stored


def settled(
    connection: Connection, trial_id: int, now: int, count: int, lock: bool = False
) -> list[Settled]:
    """The next events to count, in order of decision, up to one whose outcome may still come.

    Those after it would be no fair sample, since clicks and their absence differ in speed.
    """
    column = events.c
    is_over = ~column.waiting & (
        (column.deadline <= now) | (column.active & column.reward.is_not(None))
    )
    outcome = func.coalesce(column.reward, column.default_reward)
    query = select(column.event_id, column.user_id, outcome, column.active, is_over)
    query = query.where(column.trial_id == trial_id).order_by(column.time).limit(count)
    rows = connection.execute(query.with_for_update(skip_locked=True) if lock else query).all()
    over = itertools.takewhile(lambda row: row[-1], rows)
    return [Settled(key, user, value if active else None) for key, user, value, active, _ in over]


def add_counted(connection: Connection, trial_id: int, ids: list[str], new_sums: bytes) -> None:
    connection.execute(update(events).where(events.c.event_id.in_(ids)).values(trial_id=None))
    its = update(trial_sums).where(trial_sums.c.trial_id == trial_id)
    connection.execute(its.values(sums=new_sums))
