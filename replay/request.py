"""A replay or a sweep as data, for callers who are not trusted with the machine."""

from typing import Self, Unpack

from pydantic import Field, model_validator

from bandits.errors import InputError
from replay.adapters.candidates import candidates_for, is_saved
from replay.adapters.grids import expand
from replay.adapters.python import OWN_CLASS
from replay.engine.session import Progress
from replay.evaluator import ResourceKeywords, evaluate
from replay.logs.keywords import Sources
from replay.options import Options
from replay.results.result import Result
from replay.sweeps import sweep


class Request(Options):
    """Checked in full when it is made. It never names code to import, a cluster or a file."""

    policies: list[str] | None = Field(
        None, description="Specs, or grids if `sweep` is set. Default: a standard comparison."
    )
    sweep: bool = Field(False, description="Expand a|b grids, choose a point and report on it.")

    @model_validator(mode="after")
    def _runnable(self) -> Self:
        if any(spec.strip().startswith(OWN_CLASS) for spec in self.policies or ()):
            raise InputError(f"policies: {OWN_CLASS} runs from the command and the library only.")
        if any(map(is_saved, self.policies or ())):
            raise InputError(
                "policies: model:path= reads a file, so it runs from the command and the library "
                "only."
            )
        if self.sweep:
            expand(self.policies)
        else:
            candidates_for(self.policies)
        return self

    def run(
        self,
        sources: Sources,
        *,
        progress: Progress | None = None,
        **resources: Unpack[ResourceKeywords],
    ) -> Result:
        options = {name: getattr(self, name) for name in Options.model_fields}
        run = sweep if self.sweep else evaluate
        return run(sources, self.policies, progress=progress, **options, **resources)
