"""Live policies and their snapshots."""

import secrets
from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from armchair.errors import NotFound
from armchair.store import changes, clock, schema, trials
from armchair.store.database import take_turns
from armchair.store.events import Event
from armchair.store.schema import events, policies, snapshots, traffic
from armchair.store.trials import Trial


class Record(NamedTuple):
    id: int
    name: str
    revision: int
    settings: dict[str, Any]
    serving: dict[str, Any]
    inherited: int
    lessons: int
    created: int
    changed: int
    version: int
    rolled_back: int
    trial: Trial | None

    @property
    def running_trial(self) -> Trial | None:
        return self.trial if self.trial and self.trial.ended is None else None


class Snapshot(NamedTuple):
    """A model file that holds the policy's lessons up to and including `lesson`."""

    policy_id: int
    revision: int
    lesson: int
    model: bytes


_DELETED = policies.c.name.is_(None)
_LIVE = select(policies).where(~_DELETED).order_by(policies.c.name)

_SERVINGS = select(policies.c.id, policies.c.serving).where(
    policies.c.id.in_(bindparam("ids", expanding=True))
)
_RESERVE = (
    update(policies)
    .where(policies.c.id == bindparam("policy"))
    .values(lessons=policies.c.lessons + bindparam("count"))
    .returning(policies.c.lessons, policies.c.serving, policies.c.rolled_back)
)


def every(connection: Connection) -> list[Record]:
    rows = connection.execute(_LIVE)
    return [Record._make((*row[:-1], row.trial and Trial(**row.trial))) for row in rows]


def servings(connection: Connection, ids: Iterable[int]) -> dict[int, dict[str, Any]]:
    return {row.id: row.serving for row in connection.execute(_SERVINGS, {"ids": list(ids)})}


def latest_lessons(connection: Connection) -> dict[int, int]:
    query = select(policies.c.id, policies.c.lessons).where(~_DELETED)
    return {row.id: row.lessons for row in connection.execute(query)}


def is_live(connection: Connection, policy_id: int) -> bool:
    return connection.scalar(select(policies.c.name).where(policies.c.id == policy_id)) is not None


def hold(connection: Connection) -> list[Record]:
    """Every policy. No other can be created, replaced or deleted until this transaction ends."""
    take_turns(connection, "policies")
    return every(connection)


def hold_one(connection: Connection, known: Record) -> Record:
    """As `hold`, for this policy as it now stands."""
    for record in hold(connection):
        if record.id == known.id:
            return record
    raise NotFound(f'name: the policy "{known.name}" has been deleted.')


def save(
    connection: Connection, name: str, model: bytes, lesson: int | None, **fields: Any
) -> Snapshot:
    """Create a policy, or give an existing one a new model and keep its events. Needs `hold`.

    The model stands for the lessons up to `lesson`, or with None for all so far.
    """
    now = clock.now()
    fields["changed"] = now
    key = (policies.c.id, policies.c.revision, policies.c.lessons)
    replace = update(policies).where(policies.c.name == name).returning(*key)
    row = connection.execute(replace.values(revision=policies.c.revision + 1, **fields)).first()
    if row is None:
        new = {"id": secrets.randbits(47), "name": name, "revision": 1, "lessons": 0}
        new |= {"version": 0, "rolled_back": 0}
        create = insert(policies).values(created=now, **new, **fields).returning(*key)
        row = connection.execute(create).one()
    snapshot = Snapshot(row.id, row.revision, row.lessons if lesson is None else lesson, model)
    connection.execute(delete(snapshots).where(snapshots.c.policy_id == row.id))
    connection.execute(insert(snapshots), snapshot._asdict())
    return snapshot


def set_serving(connection: Connection, policy_id: int, serving: dict[str, Any]) -> None:
    changed = update(policies).where(policies.c.id == policy_id)
    connection.execute(changed.values(serving=serving, changed=clock.now()))


def end_trial(connection: Connection, record: Record, why: str) -> None:
    """Give the policy all of its traffic again, and keep the comparison. Needs `hold`."""
    if trial := record.running_trial:
        trials.save(connection, record.id, trial._replace(ended=clock.now()))
        changes.add(connection, record.id, "challenger", f"{trial.challenger} {why}.")


def recount_trials(connection: Connection, name: str) -> None:
    """This policy gets another model, which must not be judged by what the old one earned."""
    for record, trial in _hold_trials(connection, name):
        if record.name == name and not trial.decide:  # A holdout measures it through its changes.
            trials.save(connection, record.id, trial._replace(mixed=True))
            continue
        trials.begin(connection, record.id, trial.afresh())
        text = f"The trial of {trial.challenger} began again, since {name} got another model."
        changes.add(connection, record.id, "challenger", text)


def _hold_trials(connection: Connection, name: str) -> list[tuple[Record, Trial]]:
    """The running trials that have this policy on either side."""
    found = [
        (record, trial)
        for record in hold(connection)
        if (trial := record.running_trial) and name in (record.name, trial.challenger)
    ]
    if ids := {key for record, trial in found for key in (record.id, trial.challenger_id)}:
        # In the order in which lessons lock them, or the two could deadlock.
        rows = select(policies.c.id).where(policies.c.id.in_(ids)).order_by(policies.c.id)
        connection.execute(rows.with_for_update()).all()
    return found


def mark_rollback(connection: Connection, policy_id: int) -> None:
    its = update(policies).where(policies.c.id == policy_id)
    connection.execute(its.values(rolled_back=policies.c.version))


def retire(connection: Connection, name: str) -> None:
    """Free the name at once. The policy's events may be many, and are purged bit by bit."""
    for record, trial in _hold_trials(connection, name):
        if trial.challenger == name:
            end_trial(connection, record, "was deleted")
    retired = update(policies).where(policies.c.name == name).values(name=None, changed=clock.now())
    policy_id = connection.scalar(retired.returning(policies.c.id))
    for table in (snapshots, traffic, schema.versions, schema.changes, schema.trial_sums):
        connection.execute(delete(table).where(table.c.policy_id == policy_id))


def unpurged(connection: Connection) -> list[int]:
    """The ids of deleted policies that still have events."""
    has_events = select(events.c.time).where(events.c.policy_id == policies.c.id).exists()
    return list(connection.scalars(select(policies.c.id).where(_DELETED, has_events)))


def number_lessons(connection: Connection, policy_id: int, ready: list[Event]) -> list[Event]:
    """Give the policy's next lesson numbers to those events that it is to learn, and return them.

    The policy's row stays locked until the commit. So, unlike those of a sequence, the numbers
    become visible in order and with no gaps, and a reader that follows them skips nothing.
    """
    reserved = connection.execute(_RESERVE, {"policy": policy_id, "count": len(ready)})
    last, serving, rolled_back = reserved.one()
    # Read under the row's lock, a pause or a rollback holds from the moment of its answer.
    # The rewards that were waiting at a rollback may be the very ones that it was meant to undo.
    taught = [
        event
        for event in ready
        if not (event.waits or event.ranking) or (event.version or 0) >= rolled_back
    ]
    if not serving.get("learning", True):
        taught = []
    if spare := len(ready) - len(taught):
        connection.execute(_RESERVE, {"policy": policy_id, "count": -spare}).one()
    for number, event in enumerate(taught, last - len(ready) + 1):
        event.lesson = number
    return taught


def snapshot(connection: Connection, policy_id: int) -> Snapshot | None:
    query = select(snapshots).where(snapshots.c.policy_id == policy_id)
    row = connection.execute(query.execution_options(binary=True)).first()
    return Snapshot(*row) if row else None


def snapshot_lesson(connection: Connection, policy_id: int, lock: bool = False) -> int:
    query = select(snapshots.c.lesson).where(snapshots.c.policy_id == policy_id)
    return connection.scalar(query.with_for_update() if lock else query) or 0


def advance_snapshot(connection: Connection, new: Snapshot) -> None:
    """Keep this snapshot, unless a later one or another model is there."""
    connection.execute(
        update(snapshots)
        .where(snapshots.c.policy_id == new.policy_id, snapshots.c.revision == new.revision)
        .where(snapshots.c.lesson < new.lesson)
        .values(lesson=new.lesson, model=new.model)
    )
