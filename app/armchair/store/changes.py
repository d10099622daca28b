"""What was done to a policy, and when."""

from typing import Literal

from sqlalchemy import Connection, delete, func, insert, select

from armchair.store import clock
from armchair.store.schema import changes

KEPT = 500

Kind = Literal["model", "settings", "challenger"]


def add(connection: Connection, policy_id: int, kind: Kind, text: str) -> None:
    """Needs `policies.hold`."""
    its = changes.c.policy_id == policy_id
    number = (connection.scalar(select(func.max(changes.c.number)).where(its)) or 0) + 1
    row = {"policy_id": policy_id, "number": number, "time": clock.now()}
    connection.execute(insert(changes), row | {"kind": kind, "text": text})
    connection.execute(delete(changes).where(its, changes.c.number <= number - KEPT))


def every(connection: Connection, policy_id: int) -> list[tuple[int, Kind, str]]:
    """The time, kind and text of each, oldest first."""
    query = select(changes.c.time, changes.c.kind, changes.c.text).order_by(changes.c.number)
    rows = connection.execute(query.where(changes.c.policy_id == policy_id))
    return [(time, kind, text) for time, kind, text in rows]
