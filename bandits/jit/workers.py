"""Compiling in other processes, which leave the kernel in the cache.

Numba compiles one function at a time and holds the GIL while it does. Here, threads that each lack
a kernel use a core each, and a server goes on answering.
"""

import atexit
import gc
import importlib
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

_MOST_WORKERS = min(max(os.cpu_count() or 1, 2), 4)
_IDLE_SECONDS = 30  # A worker holds some 300 MB, but starting one takes a second.
_SCRIPT = "import sys; sys.path[:] = sys.argv[1:]; from bandits.jit import workers; workers.work()"


class _Worker:
    def __init__(self) -> None:
        self.types: set[Any] = set()  # that it has met, and need not compile the methods of again
        self.process: Any = subprocess.Popen(
            [sys.executable, "-c", _SCRIPT, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )

    def compile(self, module: str, name: str, signature: tuple[Any, ...]) -> None:
        self.types.update(signature)
        self.process.stdin.write(pickle.dumps((module, name, signature)))
        self.process.stdin.flush()
        if not self.process.stdout.read(1):
            raise ChildProcessError

    def end(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:
            pass


class _Pool:
    def __init__(self) -> None:
        self.is_worker = False
        self.reset()

    def reset(self) -> None:
        self._places = threading.Semaphore(_MOST_WORKERS)
        self._lock = threading.Lock()
        self._idle: dict[_Worker, threading.Timer] = {}

    def compile(self, module: str, name: str, signature: tuple[Any, ...]) -> None:
        with self._places:
            worker = self._take(set(signature)) or _Worker()
            try:
                worker.compile(module, name, signature)
            except BaseException:
                worker.end()
                raise
            with self._lock:
                timer = self._idle[worker] = threading.Timer(_IDLE_SECONDS, self._end, [worker])
                timer.daemon = True
                timer.start()

    def end_idle(self) -> None:
        for worker in list(self._idle):
            self._end(worker)

    def _take(self, types: set[Any]) -> _Worker | None:
        with self._lock:
            worker = max(self._idle, key=lambda idle: len(idle.types & types), default=None)
            if worker:
                self._idle.pop(worker).cancel()
            return worker

    def _end(self, worker: _Worker) -> None:
        with self._lock:
            if self._idle.pop(worker, None):
                worker.end()


_pool = _Pool()
atexit.register(_pool.end_idle)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.reset)


def compile_apart(function: Any, signature: tuple[Any, ...]) -> None:
    """Have a worker compile a kernel. If none can, the caller finds the cache as it was."""
    findable = function.__module__ != "__main__" and "<" not in function.__qualname__
    if findable and not _pool.is_worker and "python" in os.path.basename(sys.executable).lower():
        _pool.compile(function.__module__, function.__qualname__, signature)


def work() -> None:
    """A worker's life, which ends with its input or with the first error."""
    gc.disable()  # Compiling makes millions of objects, and little garbage.
    _pool.is_worker = True
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        module, name, signature = pickle.load(sys.stdin.buffer)
        getattr(importlib.import_module(module), name).compile(signature)
        replies.write(b".")
        replies.flush()
        gc.collect(0)
