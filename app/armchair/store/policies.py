"""Live policies and their snapshots."""

import secrets
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from armchair.store import clock
from armchair.store.database import take_turns
from armchair.store.schema import events, policies, snapshots, traffic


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


class Snapshot(NamedTuple):
    """A model file that holds the policy's lessons up to and including `lesson`."""

    policy_id: int
    revision: int
    lesson: int
    model: bytes


_DELETED = policies.c.name.is_(None)
_LIVE = select(policies).where(~_DELETED).order_by(policies.c.name)

_RESERVE = (
    update(policies)
    .where(policies.c.id == bindparam("policy"))
    .values(lessons=policies.c.lessons + bindparam("count"))
    .returning(policies.c.lessons)
)


def every(connection: Connection) -> list[Record]:
    return [Record(*row) for row in connection.execute(_LIVE)]


def is_live(connection: Connection, policy_id: int) -> bool:
    return connection.scalar(select(policies.c.name).where(policies.c.id == policy_id)) is not None


def hold(connection: Connection) -> list[Record]:
    """Every policy. No other can be created, replaced or deleted until this transaction ends."""
    take_turns(connection, "policies")
    return every(connection)


def save(connection: Connection, name: str, model: bytes, **fields: Any) -> None:
    """Create a policy, or give an existing one a new model and keep its events. Needs `hold`."""
    now = clock.now()
    fields["changed"] = now
    key = (policies.c.id, policies.c.revision, policies.c.lessons)
    replace = update(policies).where(policies.c.name == name).returning(*key)
    row = connection.execute(replace.values(revision=policies.c.revision + 1, **fields)).first()
    if row is None:
        new = {"id": secrets.randbits(47), "name": name, "revision": 1, "lessons": 0}
        create = insert(policies).values(created=now, **new, **fields).returning(*key)
        row = connection.execute(create).one()
    snapshot = Snapshot(row.id, row.revision, row.lessons, model)
    connection.execute(delete(snapshots).where(snapshots.c.policy_id == row.id))
    connection.execute(insert(snapshots), snapshot._asdict())


def set_serving(connection: Connection, policy_id: int, serving: dict[str, Any]) -> None:
    changed = update(policies).where(policies.c.id == policy_id)
    connection.execute(changed.values(serving=serving, changed=clock.now()))


def retire(connection: Connection, name: str) -> None:
    """Free the name at once. The policy's events may be many, and are purged bit by bit."""
    take_turns(connection, "policies")
    retired = update(policies).where(policies.c.name == name).values(name=None, changed=clock.now())
    policy_id = connection.scalar(retired.returning(policies.c.id))
    for table in (snapshots, traffic):
        connection.execute(delete(table).where(table.c.policy_id == policy_id))


def unpurged(connection: Connection) -> list[int]:
    """The ids of deleted policies that still have events."""
    has_events = select(events.c.time).where(events.c.policy_id == policies.c.id).exists()
    return list(connection.scalars(select(policies.c.id).where(_DELETED, has_events)))


def reserve_lessons(connection: Connection, policy_id: int, count: int) -> int:
    """The first of `count` new lesson numbers.

    The policy's row stays locked until the commit. So, unlike those of a sequence, the numbers
    become visible in order and with no gaps, and a reader that follows them skips nothing.
    """
    last: int = connection.execute(_RESERVE, {"policy": policy_id, "count": count}).scalar_one()
    return last - count + 1


def snapshot(connection: Connection, policy_id: int) -> Snapshot | None:
    query = select(snapshots).where(snapshots.c.policy_id == policy_id)
    row = connection.execute(query.execution_options(binary=True)).first()
    return Snapshot(*row) if row else None


def snapshot_lesson(connection: Connection, policy_id: int) -> int:
    query = select(snapshots.c.lesson).where(snapshots.c.policy_id == policy_id)
    return connection.scalar(query) or 0


def advance_snapshot(connection: Connection, new: Snapshot) -> None:
    """Keep this snapshot, unless a later one or another model is there."""
    connection.execute(
        update(snapshots)
        .where(snapshots.c.policy_id == new.policy_id, snapshots.c.revision == new.revision)
        .where(snapshots.c.lesson < new.lesson)
        .values(lesson=new.lesson, model=new.model)
    )
