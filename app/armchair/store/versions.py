"""The model files that a policy can be rolled back to."""

from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select, update

from armchair.store.schema import policies, versions

INTERVAL = "interval"
"""The cause of a version that was kept only because time had passed."""

_ALWAYS_KEPT = 2  # The current one, and one to go back to.


class Version(NamedTuple):
    """A row of the table, without its model."""

    policy_id: int
    version: int
    time: int
    cause: str
    spec: str
    lesson: int
    """The number of the policy's latest lesson when this was kept."""
    learned: int
    """How many lessons the model holds."""
    inherited: int
    bytes: int


_LISTED = select(*(versions.c[field] for field in Version._fields))


def add(connection: Connection, new: Version, model: bytes) -> Version:
    """Keep a version under the policy's next number. Needs `policies.hold`."""
    raised = update(policies).where(policies.c.id == new.policy_id)
    raised = raised.values(version=policies.c.version + 1)
    new = new._replace(version=connection.execute(raised.returning(policies.c.version)).one()[0])
    connection.execute(insert(versions), new._asdict() | {"model": model})
    return new


def every(connection: Connection, policy_id: int) -> list[Version]:
    """Oldest first."""
    query = _LISTED.where(versions.c.policy_id == policy_id).order_by(versions.c.version)
    return [Version(*row) for row in connection.execute(query)]


def current(connection: Connection) -> dict[int, Version]:
    """By policy."""
    is_current = (policies.c.id == versions.c.policy_id) & (
        policies.c.version == versions.c.version
    )
    rows = connection.execute(_LISTED.join_from(versions, policies, is_current))
    return {row.policy_id: Version(*row) for row in rows}


def find(connection: Connection, policy_id: int, version: int) -> tuple[Version, bytes] | None:
    query = select(versions).where(versions.c.policy_id == policy_id, versions.c.version == version)
    row = connection.execute(query.execution_options(binary=True)).first()
    return (Version(*row[:-1]), row.model) if row else None


def remove(connection: Connection, policy_id: int, version: int) -> bool:
    one = delete(versions).where(versions.c.policy_id == policy_id, versions.c.version == version)
    return connection.execute(one).rowcount > 0


def prune(connection: Connection, policy_id: int, max_count: int, max_bytes: int) -> None:
    """Drop the oldest of the timed versions or of the others, whichever are more.

    So neither a quiet week nor a busy afternoon pushes out all of the other sort.
    """
    kept = every(connection, policy_id)
    while len(kept) > _ALWAYS_KEPT and (
        len(kept) > max_count or sum(each.bytes for each in kept) > max_bytes
    ):
        timed = [each for each in kept[:-_ALWAYS_KEPT] if each.cause == INTERVAL]
        others = [each for each in kept[:-_ALWAYS_KEPT] if each.cause != INTERVAL]
        oldest = max(timed, others, key=len)[0]
        remove(connection, policy_id, oldest.version)
        kept.remove(oldest)
