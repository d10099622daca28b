"""Replay jobs: submitting them, and what they leave."""

from typing import Any

import orjson
from sqlalchemy import Connection

from armchair.config import Config
from armchair.errors import Busy, Conflict, NotFound
from armchair.service import logs
from armchair.service.gateway import Gateway
from armchair.service.policies import Policies
from armchair.service.runner import Runner
from armchair.service.shapes import JobRequest, JobState, Serving
from armchair.service.worker import REPORT, RESULT, model_file
from armchair.store import clock, files, jobs
from armchair.store.jobs import Job
from armchair.store.names import is_id, new_id
from bandits.errors import InputError
from replay.results.verdict import caution


class Replays:
    def __init__(self, config: Config, store: Gateway, policies: Policies, runner: Runner) -> None:
        self._config = config
        self._store = store
        self._policies = policies
        self._runner = runner

    async def submit(self, request: JobRequest) -> JobState:
        def write(connection: Connection) -> Job:
            unfinished = len(jobs.hold_unfinished(connection))
            names = [logs.find(connection, self._config, log, "logs").name for log in request.logs]
            for option, log in request.files.items():
                logs.find(connection, self._config, log, option)
            if unfinished >= self._config.max_jobs:
                raise Busy(f"{unfinished} jobs are queued or running. Wait, or cancel one.")
            stated = request.model_dump(mode="json", exclude_unset=True)
            job = Job(new_id(), stated, names, created=clock.now())
            jobs.add(connection, job)
            return job

        job = await self._store.write(write)
        self._runner.wake()
        return _state(job)

    async def get(self, job_id: str) -> JobState:
        job = await self._find(job_id)
        done = job.status == "done"
        return _state(job, orjson.loads(await self._output(job, RESULT)) if done else None)

    async def all(self, limit: int | None = 100, offset: int = 0) -> list[JobState]:
        """Newest first, without their results."""
        return [_state(job) for job in await self._store.read(jobs.newest, limit, offset)]

    async def cancel_or_delete(self, job_id: str) -> None:
        """Cancel a job that has not finished. Delete one that has, with all that it left."""
        await self._store.free(jobs.cancel_or_delete, (await self._find(job_id)).id)

    async def report(self, job_id: str) -> bytes:
        """The report: one self-contained HTML page."""
        return await self._output(await self._done(job_id), REPORT)

    async def model_file(self, job_id: str, policy: str | None = None) -> bytes:
        """A policy as it stood at the end of the log. With one to choose from, none is named."""
        job = await self._done(job_id)
        if policy is None and len(job.models) == 1:
            policy = job.models[0]
        if policy not in job.models:
            kept = ", ".join(f'"{spec}"' for spec in job.models)
            raise InputError(
                f"policy: expected one of {kept}." if kept else "policy: this job kept no model."
            )
        return await self._output(job, model_file(job.models.index(policy)))

    async def promote(
        self, job_id: str, policy: str | None, name: str, serving: Serving, replace: bool = False
    ) -> bool:
        """Make a replayed policy live, with what it learned. False if it replaced another."""
        model = await self.model_file(job_id, policy)
        return await self._policies.install(name, model, serving, replace, "promotion")

    async def cautions(self, job_id: str) -> list[str]:
        """What someone who promotes one of the job's policies should know."""
        job = await self.get(job_id)
        if job.result is None:
            return []
        verdict = job.result["verdict"]
        if job.request.get("train"):  # Its verdict is the sentence alone.
            verdict = {"outcome": job.result["outcome"], "sentence": verdict}
        return [warning] if (warning := caution(verdict)) else []

    async def _find(self, job_id: str) -> Job:
        job = await self._store.read(jobs.find, job_id) if is_id(job_id) else None
        if job is None:
            raise NotFound(f'id: there is no job "{job_id[:100]}". GET /v1/replays lists them.')
        return job

    async def _done(self, job_id: str) -> Job:
        job = await self._find(job_id)
        if job.status != "done":
            raise Conflict(f"id: the job's status is {job.status}, so it has no result.")
        return job

    async def _output(self, job: Job, name: str) -> bytes:
        parts = self._store.stream(files.read(self._store.database, job.id, job.file(name)))
        whole = b"".join([part async for part in parts])
        await self._find(job.id)  # If it was deleted meanwhile, a part may be missing.
        if not whole:
            raise NotFound(f"id: the job left no {name}.")
        return whole


def _state(job: Job, result: dict[str, Any] | None = None) -> JobState:
    return JobState(
        id=job.id,
        status=job.status,
        progress=job.progress,
        request=job.request,
        log_names=job.log_names,
        created=clock.to_datetime(job.created),
        finished=clock.to_datetime(job.finished) if job.finished else None,
        promotable=list(job.models),
        error=job.error,
        result=result,
    )
