"""Taking jobs from the queue, and seeing each through in a process of its own."""

import asyncio
import contextlib
import logging
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import orjson

from armchair.config import Config
from armchair.errors import TooLarge, Unavailable, Unstorable
from armchair.service import worker
from armchair.service.gateway import Gateway
from armchair.store import clock, files, jobs
from armchair.store.jobs import Job

MAX_ATTEMPTS = 5
_POLL_SECONDS = 1
_HEARTBEAT_SECONDS = 0.4
_NICENESS = 10

logger = logging.getLogger("armchair")


class Runner:
    def __init__(self, config: Config, store: Gateway) -> None:
        self._config = config
        self._store = store
        self._submitted = asyncio.Event()

    def wake(self) -> None:
        self._submitted.set()

    async def run_next(self) -> None:
        """Run one job, or wait a little for one."""
        self._submitted.clear()
        job = await self._store.read(jobs.next_up) and await self._store.write(jobs.claim)
        if not job:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._submitted.wait(), _POLL_SECONDS)
            return
        logger.info("job started", extra={"job": job.id, "attempt": job.attempt})
        try:
            outcome = await self._run_while_leased(job)
        except asyncio.CancelledError:  # The server is stopping: let another take the job at once.
            with contextlib.suppress(Unavailable):
                await self._store.write(jobs.renew, job, status="queued")
            raise
        if outcome is not None:
            try:
                await self._store.write(jobs.renew, job, **outcome)
            except Unstorable:  # The error quotes characters that the database's encoding lacks.
                escaped = outcome["error"].encode("ascii", "backslashreplace").decode()
                await self._store.write(jobs.renew, job, **_failed(escaped))
            logger.info("job ended", extra={"job": job.id, "status": outcome["status"]})

    async def _run_while_leased(self, job: Job) -> dict[str, Any] | None:
        """The job's new fields, or None if it was cancelled or taken over."""
        if job.attempt > MAX_ATTEMPTS:
            return _failed(
                f"The job was cut short {MAX_ATTEMPTS} times: its process was killed, "
                "or ran out of memory or disk. See the server's log."
            )
        timeout = self._config.job_timeout_seconds
        deadline = time.monotonic() + timeout
        news: dict[str, Any] = {"progress": 0.0}
        work = asyncio.create_task(self._run(job, news))
        try:
            while not (await asyncio.wait([work], timeout=_HEARTBEAT_SECONDS))[0]:
                if time.monotonic() > deadline:
                    return _failed(f"The job ran past the limit of {timeout:g} seconds.")
                with contextlib.suppress(Unavailable):
                    if not await self._store.write(jobs.renew, job, progress=news["progress"]):
                        return None
            return work.result()
        finally:
            work.cancel()
            await asyncio.wait([work])

    async def _run(self, job: Job, news: dict[str, Any]) -> dict[str, Any]:
        with tempfile.TemporaryDirectory(prefix="armchair-job-", ignore_cleanup_errors=True) as tmp:
            await self._call_worker(job, Path(tmp), news)
            if "error" in news:
                return _failed(news["error"])
            if "models" not in news:
                return {"status": "queued"}
            try:
                await asyncio.to_thread(self._keep_outputs, job, Path(tmp) / worker.OUTPUTS)
            except TooLarge as error:
                await self._store.free(files.delete_files, job.id)
                return _failed(f"The result could not be stored. {error}")
        done = {"status": "done", "progress": 1.0, "finished": clock.now()}
        return done | {"models": news["models"]}

    async def _call_worker(self, job: Job, folder: Path, news: dict[str, Any]) -> None:
        """Fill `news` with what the worker says, until it exits."""
        # With -P and this process's path, no file in the working folder is taken for a module.
        environment = {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(folder)}
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", f"import {worker.__name__} as worker; worker.main()"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=os.environ | environment,
            limit=1 << 24,
        )
        assert process.stdin and process.stdout
        try:
            with contextlib.suppress(AttributeError, OSError):  # Choices come before jobs.
                os.setpriority(os.PRIO_PROCESS, process.pid, os.nice(0) + _NICENESS)
            order = {"config": self._config.revealed(), "job": job._asdict(), "folder": str(folder)}
            process.stdin.write(orjson.dumps(order) + b"\n")
            async for line in process.stdout:
                if line.endswith(b"\n"):
                    news |= orjson.loads(line)
        except BaseException:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            raise
        finally:
            await process.wait()
            process.stdin.close()

    def _keep_outputs(self, job: Job, folder: Path) -> None:
        for path in folder.iterdir():
            with path.open("rb") as output:
                files.write(self._store.database, job.id, job.file(path.name), output)


def _failed(error: str) -> dict[str, Any]:
    # PostgreSQL's text cannot hold NUL, which a message may quote from a log.
    return {"status": "failed", "error": error.replace("\0", "\\0"), "finished": clock.now()}
