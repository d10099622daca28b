"""The queue of jobs. A running job is leased: whoever stops renewing the lease loses the job."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, delete, insert, or_, select, update

from armchair.store import clock
from armchair.store.database import take_turns
from armchair.store.schema import chunks, jobs

LEASE = 10 * clock.SECOND

Status = Literal["queued", "running", "done", "failed", "cancelled"]


class Job(NamedTuple):
    id: str
    request: dict[str, Any]
    log_names: list[str]
    status: Status = "queued"
    progress: float = 0.0
    attempt: int = 0
    heartbeat: int = 0
    created: int = 0
    finished: int | None = None
    models: Sequence[str] = ()
    """The specs whose trained models were kept."""
    error: str | None = None

    def file(self, output: str) -> str:
        """The stored name of an output. A worker that lost its lease cannot write over it."""
        return f"{self.attempt}/{output}"


_UNFINISHED = jobs.c.status.in_(["queued", "running"])


def hold_unfinished(connection: Connection) -> list[Job]:
    """Queued and running jobs. No other can be added until this transaction ends."""
    take_turns(connection, "jobs")
    return [Job(*row) for row in connection.execute(select(jobs).where(_UNFINISHED))]


def add(connection: Connection, job: Job) -> None:
    connection.execute(insert(jobs), job._asdict())


def find(connection: Connection, job_id: str) -> Job | None:
    row = connection.execute(select(jobs).where(jobs.c.id == job_id)).first()
    return Job(*row) if row else None


def newest(connection: Connection, count: int | None, offset: int) -> list[Job]:
    query = select(jobs).order_by(jobs.c.created.desc(), jobs.c.id).limit(count).offset(offset)
    return [Job(*row) for row in connection.execute(query)]


def unfinished_statuses(connection: Connection) -> list[str]:
    return list(connection.scalars(select(jobs.c.status).where(_UNFINISHED)))


def next_up(connection: Connection, lock: bool = False) -> Job | None:
    """The oldest job that is queued, or whose lease has run out."""
    now = clock.now()  # A heartbeat from the future is from before the clock was set back.
    free = or_(jobs.c.status == "queued", ~jobs.c.heartbeat.between(now - LEASE, now + LEASE))
    query = select(jobs).where(_UNFINISHED, free).order_by(jobs.c.created).limit(1)
    row = connection.execute(query.with_for_update(skip_locked=True) if lock else query).first()
    return Job(*row) if row else None


def claim(connection: Connection) -> Job | None:
    job = next_up(connection, lock=True)
    if job is None:
        return None
    claimed = update(jobs).where(jobs.c.id == job.id).returning(jobs)
    fields = {"attempt": job.attempt + 1, "heartbeat": clock.now(), "progress": 0.0}
    return Job._make(connection.execute(claimed.values(status="running", **fields)).one())


def renew(connection: Connection, /, job: Job, **fields: Any) -> bool:
    """Renew the lease and set fields. False if the job was cancelled or taken over."""
    leased = update(jobs).where(
        jobs.c.id == job.id, jobs.c.attempt == job.attempt, jobs.c.status == "running"
    )
    return connection.execute(leased.values(heartbeat=clock.now(), **fields)).rowcount > 0


def release_all(connection: Connection) -> None:
    """End every lease, when it is known that no server is running."""
    connection.execute(update(jobs).where(jobs.c.status == "running").values(status="queued"))


def active_since(connection: Connection, moment: int) -> list[Job]:
    """The jobs that are running, or that ended since then."""
    query = select(jobs).where(or_(jobs.c.status == "running", jobs.c.finished >= moment))
    return [Job(*row) for row in connection.execute(query)]


def withdraw(connection: Connection, job_id: str, why: str) -> None:
    """Make a job fail, even one that is done, and delete its outputs."""
    fields = {"status": "failed", "error": why, "models": [], "finished": clock.now()}
    connection.execute(update(jobs).where(jobs.c.id == job_id).values(**fields))
    connection.execute(delete(chunks).where(chunks.c.owner == job_id))


def cancel_or_delete(connection: Connection, job_id: str) -> bool:
    """Cancel a job that has not finished, or delete one that has."""
    cancel = update(jobs).where(jobs.c.id == job_id, _UNFINISHED)
    if connection.execute(cancel.values(status="cancelled", finished=clock.now())).rowcount:
        return True
    return connection.execute(delete(jobs).where(jobs.c.id == job_id)).rowcount > 0
