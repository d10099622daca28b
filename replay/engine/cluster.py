"""Tasks on a Dask cluster. The log goes to each worker once, unless they share a folder."""

import contextlib
import functools
import logging
import pkgutil
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from bandits.errors import InputError
from bandits.version import VERSION
from replay.engine import remote
from replay.engine.pacing import POLL_SECONDS, Tick
from replay.engine.tasks import Recording, T, Task

CONNECT_SECONDS = 5
FIRST_WORKER_SECONDS = 5
NO_WORKERS_SECONDS = 60  # once work has begun; a nanny or an autoscaler may bring one back
_BLOCK_BYTES = 16 << 20
_MAX_RESENDS = 5


class Cluster(contextlib.ExitStack):
    def __init__(self, address: str, shared: bool) -> None:
        super().__init__()
        self._address, self._shared = address, shared
        self._sent: set[str] = set()
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--cluster needs Dask. In the checkout, run: pip install '.[dask]'"
            ) from None
        self._dask: Any = distributed
        self.enter_context(_quiet("distributed"))
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            self.callback(self._client.close, timeout=CONNECT_SECONDS)
            self._check_workers()
        except BaseException as error:
            self.close()
            if isinstance(error, InputError) or not isinstance(error, Exception):
                raise
            raise InputError(
                f"Cannot reach a Dask scheduler at {address} ({error or 'no answer'}). "
                "Start one with `dask scheduler`, or leave out --cluster to use this machine."
            ) from None

    def run(
        self, tasks: Sequence[Task[T]], recording: Recording, tick: Tick
    ) -> Iterator[tuple[int, T | Exception]]:
        if not self._shared and recording.path.name not in self._sent:
            self._sent.add(recording.path.name)
            self.callback(self._delete_copies, recording.path.name)
        pending: dict[int, Any] = {}
        unsent, resends = list(range(len(tasks))), [0] * len(tasks)
        last_seen = time.monotonic()
        try:
            while unsent or pending:
                look_up = functools.partial(tick, 1 - (len(pending) + len(unsent)) / len(tasks))
                if unsent:
                    self._send(recording.path, look_up)
                    pending |= {place: self._submit(tasks[place], recording) for place in unsent}
                    unsent.clear()
                look_up()
                time.sleep(POLL_SECONDS)
                last_seen = self._check_alive(last_seen)
                for place in [place for place, future in pending.items() if future.done()]:
                    outcome = self._outcome(pending[place])
                    if isinstance(outcome, TimeoutError):
                        continue
                    del pending[place]
                    if isinstance(outcome, remote.LogNotHere) and resends[place] < _MAX_RESENDS:
                        resends[place] += 1
                        unsent.append(place)
                    else:
                        yield place, outcome
        finally:
            pending.clear()  # Dask cancels the tasks that nobody holds.

    def _submit(self, task: Task[T], recording: Recording) -> Any:
        key = f"armchair-{uuid.uuid4().hex}"
        return self._client.submit(
            remote.RemoteTask(task, recording, self._shared).perform, key=key
        )

    def _outcome(self, future: Any) -> Any:
        """A `TimeoutError` if the result was lost with its worker, and is being made again."""
        try:
            return future.result(timeout=1)
        except self._dask.KilledWorker:
            return InputError("it ended every worker that tried it; they may lack memory.")
        except Exception as error:
            self._check_alive(time.monotonic())
            return error

    def _workers(self) -> list[str]:
        return list(self._client.nthreads())

    def _check_workers(self) -> None:
        deadline = time.monotonic() + FIRST_WORKER_SECONDS
        while not self._workers():
            if time.monotonic() > deadline:
                raise InputError(
                    f"The cluster at {self._address} has no workers. "
                    f"Start some with `dask worker {self._address}`."
                )
            time.sleep(POLL_SECONDS)
        # A function of the standard library, which a worker without Armchair can run too.
        versions = self._client.run(
            pkgutil.resolve_name, "bandits.version:VERSION", on_error="return"
        )
        for worker, version in versions.items():
            if version != VERSION and not isinstance(version, OSError):
                raise InputError(
                    f"The worker {worker} does not have Armchair {VERSION} ({version}). "
                    "Install the same version on every worker."
                )

    def _check_alive(self, last_seen: float) -> float:
        """When the cluster last had a worker."""
        try:
            if self._client.status != "running":
                raise OSError(self._client.status)
            if self._workers():
                return time.monotonic()
        except OSError:
            raise InputError(f"Lost the Dask scheduler at {self._address}.") from None
        if time.monotonic() - last_seen > NO_WORKERS_SECONDS:
            raise InputError(f"The cluster at {self._address} has lost all its workers.")
        return last_seen

    def _send(self, path: Path, look_up: Callable[[], None]) -> None:
        """To the workers that lack it. One that dies meanwhile is left out."""
        if self._shared:
            return
        found = self._client.run(remote.holds, path.name, on_error="return")
        workers = [worker for worker, held in found.items() if held is False]
        size = path.stat().st_size
        with path.open("rb") as file:
            while workers and (block := file.read(_BLOCK_BYTES)):
                look_up()
                start = file.tell() - len(block)
                replies = self._client.run(
                    remote.store, path.name, start, block, size, workers=workers, on_error="return"
                )
                for worker, reply in replies.items():
                    if isinstance(reply, str):
                        raise InputError(f"The worker {worker} cannot store the log: {reply}.")
                workers = [worker for worker in workers if replies.get(worker) is True]

    def _delete_copies(self, name: str) -> None:
        if self._client.status == "running":
            with contextlib.suppress(OSError):
                self._client.run(
                    remote.delete, name, on_error="ignore", callback_timeout=CONNECT_SECONDS
                )


@contextlib.contextmanager
def _quiet(name: str) -> Iterator[None]:
    """Dask logs tracebacks for faults that it recovers from, or that we report."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)
