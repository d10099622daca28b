"""What runs on a Dask worker. Dask fills in the parameter `dask_worker`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bandits.errors import InputError
from replay.engine.pacing import Stopped
from replay.engine.tasks import Recording, Task


class LogNotHere(Exception):
    """This worker joined, or was restarted, after the log was sent."""


@dataclass(frozen=True)
class RemoteTask:
    task: Task[Any]
    recording: Recording
    shared: bool

    def perform(self) -> Any:
        """The task's result, or what stopped it."""
        from distributed import get_worker

        path = self.recording.path
        if not self.shared:
            path = _copy(get_worker(), path.name)
        if not path.exists():
            if self.shared:
                return InputError(f"a worker cannot see {path.parent}. Leave out --shared-dir.")
            return LogNotHere("the log could not be sent to a worker.")

        def stop_if_abandoned(share: float) -> None:
            if not path.exists():
                raise Stopped

        try:
            return self.task(replace(self.recording, path=path), stop_if_abandoned)
        except (InputError, Stopped) as error:
            return error


def holds(name: str, dask_worker: Any) -> bool:
    return _copy(dask_worker, name).exists()


def store(name: str, start: int, block: bytes, size: int, dask_worker: Any) -> bool | str:
    """Add a block. The file takes its name when it is whole. A text is the reason for failure."""
    path = _copy(dask_worker, name)
    partial = path.with_suffix(".part")
    try:
        with partial.open("ab" if start else "wb") as file:
            file.write(block)
        if partial.stat().st_size == size:
            partial.rename(path)
    except OSError as error:
        return str(error)
    return True


def delete(name: str, dask_worker: Any) -> None:
    path = _copy(dask_worker, name)
    path.unlink(missing_ok=True)
    path.with_suffix(".part").unlink(missing_ok=True)


def _copy(worker: Any, name: str) -> Path:
    return Path(worker.local_directory) / name
