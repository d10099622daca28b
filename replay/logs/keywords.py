"""The types of what a caller passes to read a log, for editors and type checkers."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, Protocol, TypeAlias, TypedDict

from replay.events import Events
from replay.logs.sources.file import File

FilePath: TypeAlias = str | os.PathLike[str]


class Frame(Protocol):
    """A Polars or pandas frame. It is described, not named, so that neither has to be imported."""

    @property
    def columns(self) -> object: ...

    def head(self) -> object: ...


class OpenLog(Protocol):
    """What `open_log` returns."""

    def batches(self) -> Iterator[Events]: ...

    def stop(self) -> None: ...


_Part: TypeAlias = FilePath | File | Frame | Events
Sources: TypeAlias = _Part | Iterable[_Part] | OpenLog


class ReadKeywords(TypedDict, total=False):
    """The fields of `ReadOptions`, which says what each means."""

    format: str | None
    skip_bad: bool
    where: str | None
    arm: str | None
    reward: str | None
    cost: str | None
    default_reward: float | None
    propensity: str | None
    pool: str | None
    context: str | Sequence[str] | None
    categorical: str | Sequence[str] | None
    time: str | None
    user: str | None
    weight: str | None
    trials: str | None
    slate: str | None
    position: str | None
    prefix_propensity: str | None
    choices: str | Sequence[str] | None
    chances: str | Sequence[str] | None
    arm_features: FilePath | None
    join: FilePath | None
    on: str | None
    no_header: bool
    sheet: str | None
    arm_id: str | None
    encoding: str | None
    decimal: Literal[".", ","] | None
