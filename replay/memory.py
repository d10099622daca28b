"""Handing freed memory back between the stages of a run."""

import contextlib
import ctypes


def release_memory() -> None:
    """glibc keeps the small blocks that a stage has freed, and cannot use them for big ones."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # Other systems lack the call.
        ctypes.CDLL(None).malloc_trim(0)
