"""What training gives back."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from bandits import CompiledPolicy
from replay.results.verdict import caution
from replay.training.explanation import Explanation
from replay.training.options import Learner

Json = dict[str, Any]
Outcome = Literal["gain", "unconfirmed", "single_arm", "unanswerable"]


@dataclass
class Training:
    """A trained policy and what it is worth. With `--cost`, every figure is a cost."""

    policy: CompiledPolicy
    model: Learner
    value: float | None  # None if no held-out event showed the arm that the model would have
    ci95: list[float]
    versus_log: Json | None  # "difference", its "ci95", and whether it is "significant"
    versus_best_arm: Json | None  # None if the model is that arm
    outcome: Outcome
    verdict: str
    metric: str
    candidates: list[Json]  # each "model" that was tried, with the "value" that it was chosen by
    log: Json
    explanation: Explanation
    assumptions: list[dict[str, str]]
    warnings: list[str]
    seed: int
    version: str
    seconds: float = 0.0
    files: list[Path] = field(default_factory=list)

    def __post_init__(self) -> None:
        if warning := caution({"outcome": self.outcome, "sentence": self.verdict}):
            self.policy.warn("unanswerable", warning)  # for whoever is handed the file

    def __repr__(self) -> str:
        return self.verdict

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, which `load` reads."""
        self.policy.save(path)

    def to_dict(self) -> Json:
        """What the command prints with --json."""
        shown = {name: each for name, each in vars(self).items() if name not in ("policy", "files")}
        return shown | {"explanation": self.explanation.model_dump()}
