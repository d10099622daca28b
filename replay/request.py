"""A replay or a sweep as data, for callers who are not trusted with the machine."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, model_validator

from bandits.errors import InputError
from replay.candidates import OWN_CLASS, candidates_for
from replay.grid import expand
from replay.options import Options

if TYPE_CHECKING:
    from replay.results.result import Result


class Request(Options):
    """Checked in full when it is made. It never names code to import, a cluster or an output."""

    policies: list[str] | None = Field(
        None, description="Specs, or grids if `sweep` is set. Default: a standard comparison."
    )
    sweep: bool = Field(False, description="Expand a|b grids, choose a point and report on it.")

    @model_validator(mode="after")
    def _runnable(self) -> Self:
        if any(spec.strip().startswith(OWN_CLASS) for spec in self.policies or ()):
            raise InputError(f"policies: {OWN_CLASS} runs from the command and the library only.")
        if self.sweep:
            expand(self.policies)
        else:
            candidates_for(self.policies)
        return self

    def run(
        self, sources: Any, *, progress: Callable[[float], None] | None = None, **resources: Any
    ) -> "Result":
        """`resources` are `memory_mb`, `threads`, `cluster` and `shared_dir`."""
        from replay.evaluator import evaluate
        from replay.sweeps import sweep

        options = {name: getattr(self, name) for name in Options.model_fields}
        run = sweep if self.sweep else evaluate
        return run(sources, self.policies, progress=progress, **options, **resources)
